// Nodes need two native modules, which have no binary for some systems, such as Alpine and 32-bit Arm.
// Nothing else that the command does may depend on them.
import { wrongCall } from '../terminal/failure.js';

/** Why no node can run on this machine, if none can. */
export async function obstacleToNodes(): Promise<string | undefined> {
  for (const name of ['fs-native-extensions', 'lmdb']) {
    try {
      await import(name);
    } catch {
      return `Nodes cannot run on this system (${process.platform} ${process.arch}): ${name} has no binary that loads here.`;
    }
  }
  return undefined;
}

export async function requireNodePlatform(): Promise<void> {
  const obstacle = await obstacleToNodes();
  if (obstacle) throw wrongCall(`${obstacle} Run them in Docker or elsewhere. The other commands work.`);
}
