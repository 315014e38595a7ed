// What a running process takes of its machine. Linux only.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

const MS_PER_CLOCK_TICK = 10;

/** Resident memory without mapped files, which the kernel takes back when it needs to. */
export function memoryMb(pid: number | undefined): number {
  return statusMb(pid, 'RssAnon');
}

/** The most that was ever resident, mapped files included. The kernel keeps it, so no peak slips past. */
export function peakMemoryMb(pid: number | undefined): number {
  return statusMb(pid, 'VmHWM');
}

function statusMb(pid: number | undefined, field: string): number {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return (Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)?.[1]) * 1024) / 1e6;
}

export function cpuMs(pid: number | undefined): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1)?.split(' ') ?? [];
  return (Number(fields[11]) + Number(fields[12])) * MS_PER_CLOCK_TICK;
}

/** Bytes through all of a process's reads and writes, which for a client are those of its sockets. */
export function trafficBytes(pid: number = process.pid): number {
  const [, read, written] = /rchar: (\d+)\nwchar: (\d+)/.exec(readFileSync(`/proc/${pid}/io`, 'utf8')) ?? [];
  return Number(read) + Number(written);
}

export function diskMb(root: string): number {
  const blocks = readdirSync(root, { recursive: true, encoding: 'utf8' }).map(
    (name) => statSync(join(root, name), { throwIfNoEntry: false })?.blocks ?? 0,
  );
  return (512 * blocks.reduce((sum, count) => sum + count, 0)) / 1e6;
}
