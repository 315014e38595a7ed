// Paths such as /dev/stdout and /dev/fd/3, which stand for a descriptor that the shell handed over.
import { existsSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { lstat, readlink, realpath } from 'node:fs/promises';
import { basename, dirname, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoring, notOpenTo, onFile, type Verb } from '@rdcds/platform/files';
import { quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';

const STANDARD_PATHS = ['/dev/stdin', '/dev/stdout', '/dev/stderr'];
const DESCRIPTOR_FOLDER = /^\/(dev|proc\/\d+(\/task\/\d+)?)\/fd$/;
const MAX_LINKS = 40;
const RETRY_MS = 2;

/** The number of the descriptor that `path` stands for, if any. Call it before connecting to anything. */
export async function descriptorOf(verb: Verb, path: string): Promise<number | undefined> {
  const fd = path === '-' ? Number(verb === 'write') : await onFile(verb, path, () => numberIn(path));
  if (fd === undefined || !existsSync('/proc/self/fdinfo')) return fd;
  const name = path === '-' ? `standard ${verb === 'read' ? 'input' : 'output'}` : quote(path);
  // Node opens pipes of its own on the numbers that the shell left closed, and data written to one would be lost.
  if (fd > 2 && !wasHandedOver(fd)) throw wrongCall(`Cannot ${verb} ${name}: descriptor ${fd} is not open.`);
  if (!directionsOf(fd).includes(verb)) {
    throw new RdcdsError('IO_ERROR', `Cannot ${verb} ${name}: ${notOpenTo(verb)}.`);
  }
  return fd;
}

/** Unlike `realpath`, this follows a link to a file that does not exist yet, and stops at a descriptor. */
export async function followLinks(path: string): Promise<string> {
  let target = path;
  for (let links = 0; links < MAX_LINKS; links++) {
    // If the folder cannot be resolved, go on: opening the file will report why.
    const folder = await realpath(dirname(target)).catch(() => dirname(target));
    target = resolve(folder, basename(target));
    if (isDescriptorPath(target) || !(await lstat(target).catch(ignoring('ENOENT')))?.isSymbolicLink()) break;
    target = resolve(folder, await readlink(target));
  }
  return target;
}

/** Whether a path from `followLinks` names a descriptor, of this process or another. */
export function isDescriptorPath(target: string): boolean {
  return DESCRIPTOR_FOLDER.test(dirname(target)) && /^\d+$/.test(basename(target));
}

/** Repeats a read or write for as long as a descriptor that does not block is not ready. */
export async function whenReady<T>(transfer: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await transfer();
    } catch (error) {
      if (systemCodeOf(error) !== 'EAGAIN') throw error;
      await sleep(RETRY_MS);
    }
  }
}

async function numberIn(path: string): Promise<number | undefined> {
  if (STANDARD_PATHS.includes(path)) return STANDARD_PATHS.indexOf(path);
  const target = await followLinks(path);
  if (!isDescriptorPath(target)) return undefined;
  return dirname(target) === (await realpath('/dev/fd')) ? Number(basename(target)) : undefined;
}

function wasHandedOver(fd: number): boolean {
  const link = linkOf(fd);
  if (link === undefined || link.startsWith('anon_inode:')) return false;
  if (!link.startsWith('pipe:')) return true;
  // A shell passes only one end of a pipe, whereas Node holds both ends of its own pipes.
  const ends = readdirSync('/proc/self/fd')
    .map(Number)
    .filter((other) => linkOf(other) === link);
  return new Set(ends.flatMap(directionsOf)).size === 1;
}

function linkOf(fd: number): string | undefined {
  try {
    return readlinkSync(`/proc/self/fd/${fd}`);
  } catch {
    return undefined;
  }
}

function directionsOf(fd: number): Verb[] {
  const accessMode = /^flags:\s*\d*(\d)$/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, 'utf8'))?.[1];
  if (accessMode === '0') return ['read'];
  return accessMode === '1' ? ['write'] : ['read', 'write'];
}
