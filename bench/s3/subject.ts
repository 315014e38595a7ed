import { GatewayProcess } from '../../test/harness/gateway-process.js';
import { S3Bucket } from '../../test/harness/s3-client.js';
import { type Subject, withCluster } from '../cluster/subject.js';

/** Multiplies every section's size, for a quick trial. */
const SCALE = Number(process.env.BENCH_SCALE ?? 1);
if (!(SCALE > 0 && SCALE <= 1)) throw new Error('BENCH_SCALE must be above 0, and at most 1.');

export const scaled = (count: number): number => Math.ceil(SCALE * count);

/** A cluster behind a gateway, with an empty bucket whose client never repeats a request by itself. */
export interface GatewaySubject extends Subject {
  gateway: GatewayProcess;
  bucket: S3Bucket;
}

export function withGateway<T>(use: (subject: GatewaySubject) => Promise<T>): Promise<T> {
  return withCluster([], async (subject) => {
    const gateway = await GatewayProcess.start(subject.cluster);
    const bucket = new S3Bucket(gateway.access, 'bench', { maxAttempts: 1 });
    try {
      await bucket.create();
      return await use({ ...subject, gateway, bucket });
    } finally {
      bucket.close();
      await gateway.stop();
    }
  });
}
