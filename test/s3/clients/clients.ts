// How each client copies a folder to a bucket and back, with as few settings as a user would give it.
import { execFile } from 'node:child_process';
import { createReadStream, createWriteStream, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { Upload } from '@aws-sdk/lib-storage';
import { type S3Access, S3Bucket } from '../../harness/s3-client.js';
import { namesIn } from './files.js';

export interface Job extends S3Access {
  /** It does not exist before the upload. */
  bucket: string;
  /** An empty folder that stands in for the user's own, so that no real key or setting is found. */
  home: string;
  signal: AbortSignal;
}

interface Client {
  /** Whether the objects are in a format of its own, and not one for each file. */
  packs?: boolean;
  upload(job: Job, folder: string): Promise<unknown>;
  download(job: Job, folder: string): Promise<unknown>;
}

const REGION = 'us-east-1';
const PYTHON_CLIENTS = fileURLToPath(new URL('libraries.py', import.meta.url));

async function run(job: Job, program: string, args: string[], { env = {}, cwd = job.home } = {}) {
  const environment = {
    PATH: process.env.PATH,
    HOME: job.home,
    LC_ALL: 'C.UTF-8',
    AWS_ACCESS_KEY_ID: job.accessKeyId,
    AWS_SECRET_ACCESS_KEY: job.secretAccessKey,
    AWS_ENDPOINT_URL: job.endpoint,
    AWS_DEFAULT_REGION: REGION,
    AWS_EC2_METADATA_DISABLED: 'true',
    ...(job.caFile && { SSL_CERT_FILE: job.caFile }),
    ...env,
  };
  const options = { env: environment, cwd, signal: job.signal };
  const { stdout } = await promisify(execFile)(program, args, options).catch((error) => {
    throw new Error(
      error.code === 'ENOENT' ? `${program} is not on the PATH.` : error.message + error.stdout,
    );
  });
  return stdout;
}

const aws = (job: Job, ...args: string[]) =>
  run(job, 'aws', ['s3', ...args], { env: { AWS_CA_BUNDLE: job.caFile } });

export const rclone = (job: Job, ...args: string[]) =>
  run(job, 'rclone', args, {
    env: {
      RCLONE_CONFIG_STORE_TYPE: 's3',
      RCLONE_CONFIG_STORE_PROVIDER: 'Other',
      RCLONE_CONFIG_STORE_ENDPOINT: job.endpoint,
      RCLONE_CONFIG_STORE_ACCESS_KEY_ID: job.accessKeyId,
      RCLONE_CONFIG_STORE_SECRET_ACCESS_KEY: job.secretAccessKey,
      // By itself it uses parts only from 200 MiB.
      RCLONE_S3_UPLOAD_CUTOFF: '8M',
    },
  });

export const restic = (job: Job, args: string[], cwd?: string) =>
  run(job, 'restic', ['--no-cache', ...args], {
    env: { RESTIC_REPOSITORY: `s3:${job.endpoint}/${job.bucket}`, RESTIC_PASSWORD: 'made up' },
    cwd,
  });

async function mc(job: Job, ...args: string[]) {
  const quietly = (...words: string[]) =>
    run(job, 'mc', ['--quiet', ...words], { env: { MC_UPDATE: 'off' } });
  await quietly('alias', 'set', 'store', job.endpoint, job.accessKeyId, job.secretAccessKey);
  await quietly(...args);
}

function s3cmd(job: Job, ...args: string[]) {
  const { host } = new URL(job.endpoint);
  const tls = job.caFile ? `use_https = True\nca_certs_file = ${job.caFile}` : 'use_https = False';
  const keys = `access_key = ${job.accessKeyId}\nsecret_key = ${job.secretAccessKey}`;
  writeFileSync(
    join(job.home, '.s3cfg'),
    `[default]\nhost_base = ${host}\nhost_bucket = ${host}\n${keys}\n${tls}\n`,
  );
  return run(job, 's3cmd', args);
}

function python(library: string): Client {
  const step = (name: string) => (job: Job, folder: string) =>
    run(job, 'python3', [PYTHON_CLIENTS, `${library}_${name}`, job.bucket, folder], {
      env: { AWS_CA_BUNDLE: job.caFile },
    });
  return { upload: step('upload'), download: step('download') };
}

async function withSdk(job: Job, use: (bucket: S3Bucket) => Promise<unknown>) {
  const bucket = new S3Bucket(job, job.bucket);
  await use(bucket).finally(() => bucket.close());
}

export const CLIENTS: Record<string, Client> = {
  javascript: {
    upload: (job, folder) =>
      withSdk(job, async (bucket) => {
        await bucket.create();
        for (const name of namesIn(folder)) {
          const params = { ...bucket.at(name), Body: createReadStream(join(folder, name)) };
          await new Upload({ client: bucket.client, params }).done();
        }
      }),
    download: (job, folder) =>
      withSdk(job, async (bucket) => {
        for (const { Key } of (await bucket.client.listObjectsV2({ Bucket: bucket.name })).Contents) {
          const { Body } = await bucket.client.getObject(bucket.at(Key));
          mkdirSync(dirname(join(folder, Key)), { recursive: true });
          await pipeline(Body as Readable, createWriteStream(join(folder, Key)));
        }
      }),
  },
  rclone: {
    upload: (job, folder) => rclone(job, 'copy', folder, `store:${job.bucket}`),
    download: (job, folder) => rclone(job, 'copy', `store:${job.bucket}`, folder),
  },
  restic: {
    packs: true,
    upload: (job, folder) => restic(job, ['init']).then(() => restic(job, ['backup', '.'], folder)),
    download: (job, folder) => restic(job, ['restore', 'latest', '--target', folder]),
  },
  aws: {
    upload: (job, folder) =>
      aws(job, 'mb', `s3://${job.bucket}`).then(() => aws(job, 'sync', folder, `s3://${job.bucket}`)),
    download: (job, folder) => aws(job, 'cp', '--recursive', `s3://${job.bucket}`, folder),
  },
  mc: {
    upload: (job, folder) =>
      mc(job, 'mb', `store/${job.bucket}`).then(() => mc(job, 'mirror', folder, `store/${job.bucket}`)),
    download: (job, folder) => mc(job, 'mirror', `store/${job.bucket}`, folder),
  },
  s3cmd: {
    upload: (job, folder) =>
      s3cmd(job, 'mb', `s3://${job.bucket}`).then(() =>
        s3cmd(job, 'sync', `${folder}/`, `s3://${job.bucket}/`),
      ),
    download: (job, folder) => s3cmd(job, 'sync', `s3://${job.bucket}/`, `${folder}/`),
  },
  boto3: python('boto3'),
  pyarrow: python('pyarrow'),
};
