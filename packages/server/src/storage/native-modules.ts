import { RdcdsError } from '@rdcds/protocol';
import type { trim, tryLock } from 'fs-native-extensions';
import type { open } from 'lmdb';

export interface NativeModules {
  openDatabase: typeof open;
  tryLock: typeof tryLock;
  punchHole: typeof trim;
}

/** Loads the native modules. That waits until a directory is opened, so a system without them can still run clients. */
export async function loadNativeModules(): Promise<NativeModules> {
  const { tryLock, trim } = await load('fs-native-extensions', () => import('fs-native-extensions'));
  return {
    tryLock,
    punchHole: trim,
    openDatabase: (await load('lmdb', () => import('lmdb'))).open,
  };
}

async function load<T>(name: string, importIt: () => Promise<T>): Promise<T> {
  try {
    return await importIt();
  } catch (cause) {
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `Nodes cannot run on this system (${process.platform} ${process.arch}): ${name} has no binary that loads ` +
        'here. Run them in Docker or elsewhere. The other commands work.',
      { cause },
    );
  }
}
