import { createHash, createHmac } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Agent } from 'node:https';
import { type PutObjectCommandInput, S3, type S3ClientConfig } from '@aws-sdk/client-s3';
import { SignatureV4 } from '@smithy/signature-v4';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

/** All that a client needs to reach a gateway. */
export interface S3Access {
  endpoint: string;
  accessKeyId: string;
  secretAccessKey: string;
  /** The file of the authority that signed its certificate. */
  caFile?: string;
}

class Sha256 {
  private readonly hash;
  constructor(secret?: Uint8Array | string) {
    this.hash = secret ? createHmac('sha256', secret) : createHash('sha256');
  }
  update(data: Uint8Array | string) {
    this.hash.update(data);
  }
  async digest() {
    return this.hash.digest();
  }
}

/** For requests that are made without the SDK. */
export function signerFor({ accessKeyId, secretAccessKey }: Omit<S3Access, 'endpoint'>): SignatureV4 {
  const credentials = { accessKeyId, secretAccessKey };
  return new SignatureV4({
    service: 's3',
    region: 'us-east-1',
    credentials,
    sha256: Sha256,
    uriEscapePath: false,
  });
}

/** One bucket, through Amazon's SDK. Calls without a short form here are made on `client`. */
export class S3Bucket {
  readonly client: S3;

  constructor(
    { endpoint, accessKeyId, secretAccessKey, caFile }: S3Access,
    readonly name: string,
    config: S3ClientConfig = {},
  ) {
    this.client = new S3({
      endpoint,
      region: 'us-east-1',
      forcePathStyle: true,
      credentials: { accessKeyId, secretAccessKey },
      requestHandler: caFile ? { httpsAgent: new Agent({ ca: readFileSync(caFile), keepAlive: true }) } : {},
      ...config,
    });
  }

  /** The fields by which a call names an object. */
  at(key: string) {
    return { Bucket: this.name, Key: key };
  }

  create() {
    return this.client.createBucket({ Bucket: this.name });
  }

  put(key: string, body: Uint8Array | string, fields: Partial<PutObjectCommandInput> = {}) {
    return this.client.putObject({ ...this.at(key), Body: body, ...fields });
  }

  async get(key: string): Promise<Uint8Array> {
    return (await this.client.getObject(this.at(key))).Body.transformToByteArray();
  }

  close(): void {
    this.client.destroy();
  }
}
