// What a status says about reading and writing. The command, the gateway and the console share this, and so agree.

interface NodeState {
  up: boolean;
  recovering: boolean;
  damaged: number | null;
}

interface GroupState {
  shape: { readThreshold: number };
  leader: number | null;
  writable: boolean;
  maxVerify: number | null;
  nodes: readonly NodeState[];
}

/** What a script or a monitor can ask about. */
export const STATUS_CHECKS = ['read', 'write'] as const;
export type StatusCheck = (typeof STATUS_CHECKS)[number];

/** Whether a node may be missing shares. One that is recovering does not know all of its damage yet. */
export function mayLackShares({ recovering, damaged }: Omit<NodeState, 'up'>): boolean {
  return recovering || Boolean(damaged);
}

/** The highest level at which an object with no damaged share can be read, or null if no read is possible. */
export function undamagedLevel({ shape, leader, nodes }: GroupState): number | null {
  const spare = nodes.filter(({ up }) => up).length - shape.readThreshold;
  return leader !== null && spare >= 0 ? spare : null;
}

/** Whether every key of every group can be written, or read at the level `verify`. */
export function passesCheck(
  status: GroupState & { groups?: readonly GroupState[] },
  check: StatusCheck,
  verify = 0,
): boolean {
  return (status.groups ?? [status]).every(({ writable, maxVerify }) =>
    check === 'write' ? writable : maxVerify !== null && maxVerify >= verify,
  );
}
