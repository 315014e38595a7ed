// S3 wants 5 MiB in a part, and 10,000 of those would take 180 GiB of disk. So the parts are small, and their
// completion is timed in two halves: the gateway's, up to its refusal of their size, and then the SDK's.
import assert from 'node:assert/strict';
import { randomBytes, randomInt } from 'node:crypto';
import type { CompletedPart } from '@aws-sdk/client-s3';
import { KIB } from '@rdcds/protocol';
import type { Store } from 'rdcds';
import { eventually } from '../../test/harness/eventually.js';
import { runEach, runLoad } from '../measure/load.js';
import { printFigure, printHeading } from '../measure/report.js';
import { alternate, secondsFor } from '../measure/samples.js';
import { type GatewaySubject, scaled, withGateway } from './subject.js';

const PARTS = scaled(10_000);
/** Two stripes, so that about half of the small writes span two parts. */
const PART_BYTES = 9 * KIB;
const IN_FLIGHT = 64;
const ROUNDS = 7;
const TURN_SECONDS = 1;

export function benchManyParts(): Promise<void> {
  return withGateway(async (subject) => {
    const content = randomBytes(PARTS * PART_BYTES);
    await measureCompletion(subject, content);
    await subject.store.put(`${subject.bucket.name}/plain`, content);
    await compareWithPlain(subject, content.length);
  });
}

async function measureCompletion({ store, bucket }: GatewaySubject, content: Buffer): Promise<void> {
  const key = `${bucket.name}/parts`;
  const { UploadId: uploadId = '' } = await bucket.client.createMultipartUpload(bucket.at('parts'));
  const upload = { ...bucket.at('parts'), UploadId: uploadId };
  const Parts: CompletedPart[] = [];
  await runEach(IN_FLIGHT, PARTS, async (index) => {
    const PartNumber = index + 1;
    const Body = content.subarray(index * PART_BYTES, (index + 1) * PART_BYTES);
    const { ETag } = await eventually(() => bucket.client.uploadPart({ ...upload, PartNumber, Body }));
    Parts[index] = { PartNumber, ETag };
  });

  // The size is checked only after every part has been listed and matched with its ETag.
  const checkSeconds = await secondsFor(() =>
    assert.rejects(bucket.client.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } }), {
      name: 'EntityTooSmall',
    }),
  );
  const completeSeconds = await secondsFor(() => complete(store, key, uploadId));
  if (!content.equals(await bucket.get('parts'))) throw new Error('the object came back changed');
  printHeading(`${PARTS} parts of ${PART_BYTES / KIB} KiB`);
  printFigure("the gateway's parsing, listing and matching, s", checkSeconds);
  printFigure('listParts and completeUpload in the SDK, s', completeSeconds);
  printFigure('both, s', checkSeconds + completeSeconds);
}

async function complete(store: Store, key: string, uploadId: string): Promise<void> {
  const parts = [];
  for await (const part of store.listParts(key, { uploadId })) parts.push(part);
  await store.completeUpload(key, uploadId, parts);
}

async function compareWithPlain({ store, bucket }: GatewaySubject, size: number): Promise<void> {
  const data = randomBytes(4 * KIB);
  const write = (name: string): Promise<unknown> =>
    store.write(`${bucket.name}/${name}`, randomInt(size - data.length), data);
  const list = async (name: string): Promise<void> => {
    const { Contents } = await bucket.client.listObjectsV2({ Bucket: bucket.name, Prefix: name });
    if (Contents?.[0]?.Size !== size) throw new Error(`${name} is not listed with its size`);
  };
  for (const [title, operation] of [
    ['S3 listings of the object', list],
    ['4 KiB writes at random offsets', write],
  ] as const) {
    const rateOn = async (name: string): Promise<number> =>
      (await runLoad(1, TURN_SECONDS, () => operation(name))).perSecond;
    const { plain, parts } = await alternate(ROUNDS, {
      plain: () => rateOn('plain'),
      parts: () => rateOn('parts'),
    });
    printHeading(`${title}, one at a time, per second`);
    printFigure('a plain object of the same size', plain);
    printFigure(`the object of ${PARTS} parts`, parts);
    printFigure('ratio', parts.median / plain.median);
  }
}
