// The calls of Object Lock. The nodes decide who may shorten a lock or lift a hold.
import type { LockOptions, Stat } from '@rdcds/client';
import {
  bypassesGovernance,
  describeDefaultLock,
  LEGAL_HOLD,
  LOCK_CONFIGURATION,
  parseDefaultLock,
  RETENTION,
  requireLocks,
} from '../model/locks.js';
import type { Answer } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';
import { renderXml } from '../wire/xml.js';
import { required } from '../wire/xml-parser.js';
import {
  type Call,
  readDocument,
  repeatIfUnknown,
  requireBucket,
  requireObject,
  retryOnConflict,
  type Target,
  targetOf,
} from './call.js';

export async function getLockConfiguration(call: Call): Promise<Answer> {
  const { lock } = (await requireBucket(call)).settings ?? {};
  if (lock) return { xml: renderXml(LOCK_CONFIGURATION.root, describeDefaultLock(lock)) };
  throw new S3Error('ObjectLockConfigurationNotFoundError', 'The bucket has no object lock configuration.');
}

export async function putLockConfiguration(call: Call): Promise<Answer> {
  const lock = parseDefaultLock(
    required(await readDocument(call, LOCK_CONFIGURATION)).Rule?.DefaultRetention,
  );
  const { name, settings } = await requireBucket(call);
  if (settings?.versioning !== 'on')
    throw new S3Error('InvalidBucketState', "Object lock needs the bucket's versioning to be enabled first.");
  await call.store.setBucketSettings(name, { lock }, { signal: call.signal });
  return {};
}

export async function getObjectRetention(call: Call): Promise<Answer> {
  const { lock } = await requireLockable(call, await targetOf(call));
  if (!lock) throw new S3Error('NoSuchObjectLockConfiguration', 'The version has no retention.');
  return { xml: renderXml(RETENTION.root, { Mode: lock.mode.toUpperCase(), RetainUntilDate: lock.until }) };
}

export async function putObjectRetention(call: Call): Promise<Answer> {
  const { Mode: mode, RetainUntilDate: until } = required(await readDocument(call, RETENTION));
  const bypassGovernance = bypassesGovernance(call.request.headers);
  return setLock(call, { lock: mode && until ? { mode, until } : null, bypassGovernance });
}

export async function getObjectLegalHold(call: Call): Promise<Answer> {
  const { legalHold } = await requireLockable(call, await targetOf(call));
  return { xml: renderXml(LEGAL_HOLD.root, { Status: legalHold ? 'ON' : 'OFF' }) };
}

export async function putObjectLegalHold(call: Call): Promise<Answer> {
  return setLock(call, { legalHold: required(await readDocument(call, LEGAL_HOLD)).Status });
}

async function setLock(call: Call, options: LockOptions): Promise<Answer> {
  const { store, signal } = call;
  const target = await targetOf(call);
  await retryOnConflict(async () => {
    const { key } = await requireLockable(call, target);
    await repeatIfUnknown((id) =>
      store.setLock(key, { versionId: target.versionId, signal, id, ...options }),
    );
  });
  return {};
}

async function requireLockable(call: Call, target: Target): Promise<Stat> {
  const stat = await requireObject(call, target);
  requireLocks((await requireBucket(call)).settings);
  return stat;
}
