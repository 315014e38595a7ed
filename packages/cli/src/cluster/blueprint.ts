import { randomBytes } from 'node:crypto';
import { resolve } from 'node:path';
import { CodingError, createShape, type Shape, type ShapeParameters } from '@rdcds/coding/shares';
import { isLoopback, quote } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { type AddressFlags, forNode, type Placement, placeNodes } from './addresses.js';
import type { ClusterDirectory } from './directory.js';

export interface ClusterFlags extends ShapeParameters, AddressFlags {
  quota?: number;
  minSecrecy?: number;
  compact?: boolean;
  verify?: number;
  dataDir?: string;
  /** False leaves the data directories to `rdcds format`. */
  format?: boolean;
  tls?: boolean;
  trustedNetwork?: boolean;
  certDays?: number;
  tlsCa?: string;
  tlsCert?: string;
  tlsKey?: string;
}

export interface PlannedNode extends Placement {
  /** Counted from 1. */
  node: number;
  /** Relative to the node's config. */
  dataDir: string;
  quotaBytes: number | null;
}

/** A new cluster as its flags describe it, checked before anything is written. */
export interface Blueprint {
  cluster: string;
  shape: Shape;
  tls: boolean;
  nodes: PlannedNode[];
  flags: ClusterFlags;
}

export function draftBlueprint(directory: ClusterDirectory, flags: ClusterFlags): Blueprint {
  const shape = shapeFrom(flags);
  checkAgainstShape(shape, flags);
  const nodes = placeNodes(shape.nodes, flags).map((placement, index) => ({
    ...placement,
    node: index + 1,
    dataDir: forNode(flags.dataDir ?? 'data', index + 1),
    quotaBytes: index < shape.constrained ? (flags.quota ?? null) : null,
  }));
  if (flags.format !== false && new Set(nodes.map((node) => dataPath(directory, node))).size < nodes.length) {
    throw wrongCall(
      `The nodes cannot all be formatted in ${quote(flags.dataDir ?? '')}. Put {n} in --data-dir, or ` +
        "pass --no-format and run `rdcds format` on each node's machine.",
    );
  }
  return { cluster: randomBytes(8).toString('hex'), shape, tls: needsTls(nodes, flags), nodes, flags };
}

export function dataPath(directory: ClusterDirectory, { node, dataDir }: PlannedNode): string {
  return resolve(directory.nodeFile(node, '.'), dataDir);
}

export function shapeFrom({ nodes, readThreshold, storageFactor, constrained }: ShapeParameters): Shape {
  try {
    const flags = { readThreshold: '--read-threshold', storageFactor: '--storage-factor' };
    return createShape({ nodes, readThreshold, storageFactor, constrained }, flags);
  } catch (error) {
    if (!(error instanceof CodingError)) throw error;
    throw wrongCall(
      `The shape --nodes ${nodes} --read-threshold ${readThreshold} --storage-factor ${storageFactor} ` +
        `--constrained ${constrained} is invalid: ${error.message}.`,
    );
  }
}

export function parametersOf({ nodes, readThreshold, storageFactor, constrained }: Shape): ShapeParameters {
  return { nodes, readThreshold, storageFactor, constrained };
}

export function checkVerifyFlag({ nodes, readThreshold }: ShapeParameters, verify: number): void {
  if (verify > nodes - readThreshold)
    throw wrongCall(`--verify is ${verify}, but this shape allows at most ${nodes - readThreshold}.`);
}

function checkAgainstShape(shape: Shape, { minSecrecy = 0, verify = 0, quota }: ClusterFlags): void {
  checkVerifyFlag(shape, verify);
  if (minSecrecy > shape.slack) {
    throw wrongCall(`--min-secrecy is ${minSecrecy}, but this shape allows at most ${shape.slack}.`);
  }
  if (quota === undefined) return;
  if (shape.constrained === 0) throw wrongCall('--quota is for constrained nodes, and --constrained is 0.');
  if (quota < shape.stripeBytes / shape.storageFactor) {
    throw wrongCall(`A --quota of ${quota} bytes holds no share. Join a unit to the number, as in 10GiB.`);
  }
}

function needsTls(nodes: readonly Placement[], flags: ClusterFlags): boolean {
  if (flags.tls || flags.certDays || flags.tlsCa || flags.tlsCert || flags.tlsKey) return true;
  const endpoints = nodes.flatMap(({ peer, client, listen }) => [peer, client, listen]);
  return !flags.trustedNetwork && endpoints.some(({ host }) => !isLoopback(host));
}
