export const KIB = 1024;
export const MIB = 1024 * KIB;

export const MAX_KEY_BYTES = 1024;
export const MAX_ID_BYTES = 256;
export const MAX_OBJECT_BYTES = 2 ** 40;
/** Versions become parts of rows' keys, which have six bytes. A million changes a second reach it in 4 years. */
export const MAX_VERSION = 2 ** 47;
export const MAX_CONTROL_BYTES = 4 * MIB;
/** Values in a control message. One byte can make an object, so the limit on bytes is not enough. */
export const MAX_CONTROL_VALUES = 2 ** 18;
/** Calls in one request. */
export const MAX_BATCH_CALLS = 256;
export const MAX_PAGE_ENTRIES = 1000;
