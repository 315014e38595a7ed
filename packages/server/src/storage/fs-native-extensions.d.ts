// This package is held at 1.5, which has no types. Release 1.6 needs Node-API 10, and crashes Node 20 as it loads.
declare module 'fs-native-extensions' {
  export function tryLock(fd: number): boolean;
  export function trim(fd: number, offset: number, length: number): Promise<void>;
}
