// A multipart upload and its download, each through a gateway that is killed halfway.
import { createCipheriv, createHash, randomBytes } from 'node:crypto';
import type { Readable } from 'node:stream';
import type { CompletedPart } from '@aws-sdk/client-s3';
import { MIB } from '@rdcds/protocol';
import { eventually } from '../../test/harness/eventually.js';
import { runEach } from '../measure/load.js';
import { printFigure, printHeading } from '../measure/report.js';
import { peakMemoryMb } from '../measure/usage.js';
import { type GatewaySubject, scaled, withGateway } from './subject.js';

/** The defaults of `aws s3 cp`. */
const PART_BYTES = 8 * MIB;
const IN_FLIGHT = 10;
const PARTS = scaled(640);
const BYTES = PARTS * PART_BYTES;
const KEY = 'large';

const seed = randomBytes(16);

/** The same noise each time, and another for each part. */
function partAt(index: number): Buffer {
  const counter = Buffer.alloc(16);
  counter.writeUInt32BE(index);
  return createCipheriv('aes-128-ctr', seed, counter).update(Buffer.alloc(PART_BYTES));
}

/** One transfer, and what the kill in its middle did to it. */
class Transfer {
  peakMb = 0;
  cutRequests = 0;
  private restarted: Promise<void> | undefined;
  private isBack = false;

  constructor(private readonly subject: GatewaySubject) {}

  reach(bytes: number): void {
    if (bytes < BYTES / 2 || this.restarted) return;
    this.notePeak();
    this.restarted = this.subject.gateway.restart().then(() => {
      this.isBack = true;
    });
  }

  /** Repeats a request that the kill cut. Any other failure ends the run. */
  async request<T>(send: () => Promise<T>): Promise<T> {
    await this.restarted;
    const isAfterKill = this.isBack;
    return send().catch((error: unknown) => {
      if (!this.restarted || isAfterKill) throw error;
      this.cutRequests++;
      return this.request(send);
    });
  }

  notePeak(): void {
    this.peakMb = Math.max(this.peakMb, peakMemoryMb(this.subject.gateway.pid));
  }
}

async function upload({ bucket }: GatewaySubject, transfer: Transfer): Promise<void> {
  const object = { ...bucket.at(KEY), ChecksumAlgorithm: 'CRC32' as const };
  const { UploadId } = await bucket.client.createMultipartUpload(object);
  const parts: CompletedPart[] = [];
  await runEach(IN_FLIGHT, PARTS, async (index) => {
    const part = { ...object, UploadId, PartNumber: index + 1, Body: partAt(index) };
    const { ETag, ChecksumCRC32 } = await transfer.request(() => bucket.client.uploadPart(part));
    parts[index] = { PartNumber: index + 1, ETag, ChecksumCRC32 };
    transfer.reach(index * PART_BYTES);
  });
  await bucket.client.completeMultipartUpload({ ...object, UploadId, MultipartUpload: { Parts: parts } });
}

/** As one stream, which goes on from where it broke. */
async function downloadWhole({ bucket }: GatewaySubject, transfer: Transfer): Promise<void> {
  const [actual, expected] = [createHash('sha256'), createHash('sha256')];
  const { ETag } = await bucket.client.headObject(bucket.at(KEY));
  let received = 0;
  await transfer.request(async () => {
    const { Body } = await bucket.client.getObject({
      ...bucket.at(KEY),
      IfMatch: ETag,
      Range: `bytes=${received}-`,
    });
    for await (const chunk of Body as Readable) {
      actual.update(chunk);
      received += chunk.length;
      transfer.reach(received);
    }
  });
  for (let index = 0; index < PARTS; index++) expected.update(partAt(index));
  if (!actual.digest().equals(expected.digest())) throw new Error('the object came back changed');
}

function downloadRanges({ bucket }: GatewaySubject, transfer: Transfer): Promise<void> {
  return runEach(IN_FLIGHT, PARTS, async (index) => {
    const range = { ...bucket.at(KEY), Range: `bytes=${index * PART_BYTES}-${(index + 1) * PART_BYTES - 1}` };
    const bytes = await transfer.request(async () =>
      (await bucket.client.getObject(range)).Body?.transformToByteArray(),
    );
    if (!bytes || !partAt(index).equals(bytes)) throw new Error(`part ${index + 1} came back changed`);
    transfer.reach(index * PART_BYTES);
  });
}

export function benchLargeUpload(): Promise<void> {
  return withGateway(async (subject) => {
    for (const [name, run] of [
      [`up in ${PARTS} parts, ${IN_FLIGHT} at a time`, upload],
      ['down as one stream, identical', downloadWhole],
      [`down in ${PARTS} ranges, ${IN_FLIGHT} at a time, identical`, downloadRanges],
    ] as const) {
      const transfer = new Transfer(subject);
      await run(subject, transfer);
      transfer.notePeak();
      printHeading(`${BYTES / MIB} MiB ${name}`);
      printFigure('requests that the kill cut', transfer.cutRequests);
      printFigure('peak memory of the gateway, MB', transfer.peakMb);
      // So that the next peak is the next transfer's own.
      await subject.gateway.restart();
      await eventually(() => subject.bucket.client.headObject(subject.bucket.at(KEY)));
    }
  });
}
