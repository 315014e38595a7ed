import { crc32 } from '@node-rs/crc32';
import { ByteReader, damaged, excerpt, readNpy, severalArrays, type Target } from '@rdcds/client/arrays';
import { MIB, RdcdsError } from '@rdcds/protocol';
import { fromBufferPromise } from 'yauzl';
import { wrongCall } from '../terminal/failure.js';
import { counted } from '../terminal/output.js';

export const ZIP_MAGIC = 'PK\x03\x04';

/** A number takes eight bytes at most, and deflate can make random bytes a little larger. */
const MAX_BYTES_PER_NUMBER = 9;

/** Reads the one array that `numpy.savez` or `numpy.savez_compressed` saved. */
export async function readNpz(bytes: ByteReader, target: Target): Promise<Float64Array> {
  // A zip archive has its directory at the end, so it must be held whole.
  const limitBytes = MIB + MAX_BYTES_PER_NUMBER * target.length;
  const archive = await bytes.read(limitBytes);
  if (archive.length === limitBytes) {
    throw wrongCall(
      `${target.source} is a zip archive that is too large for one array of ${counted(target.length, 'number')}. Save that array alone, or a workbook as CSV.`,
    );
  }
  return readOnlyEntry(archive, target).catch((error: unknown) => {
    if (error instanceof RdcdsError) throw error;
    throw wrongCall(`${target.source} is a zip archive that is cut short or damaged.`);
  });
}

async function readOnlyEntry(archive: Buffer, target: Target): Promise<Float64Array> {
  // The header of the array bounds how much is inflated, whatever size the archive claims.
  const zip = await fromBufferPromise(archive, { validateEntrySizes: false });
  for await (const entry of zip.eachEntry()) {
    if (!entry.fileName.endsWith('.npy')) {
      throw wrongCall(
        `${target.source} is a zip archive, such as .xlsx or .ods, that starts with ${excerpt(entry.fileName)}. Save the numbers as CSV or .npy.`,
      );
    }
    if (zip.entryCount > 1) throw severalArrays(target);
    if (!entry.canDecodeFileData()) {
      throw wrongCall(`${target.source} is compressed in a way that NumPy does not use. Unzip it first.`);
    }
    // yauzl leaves the checksum to its caller.
    let checksum = 0;
    const chunks = (await zip.openReadStreamPromise(entry)).map((chunk: Buffer) => {
      checksum = crc32(chunk, checksum);
      return chunk;
    });
    const values = await readNpy(new ByteReader(chunks), target);
    if (checksum === entry.crc32) return values;
  }
  throw damaged(target);
}
