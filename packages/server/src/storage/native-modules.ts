import { RdcdsError } from '@rdcds/protocol';
import type { trim, tryLock } from 'fs-native-extensions';
import type { open } from 'lmdb';

export interface NativeModules {
  openDatabase: typeof open;
  tryLock: typeof tryLock;
  punchHole: typeof trim;
}

/** Loaded only when a directory is opened, so that a system without their binaries can still run clients. */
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
