// Makes a file of mode 0 as unreadable to root as it is to others.
const fs = require('node:fs');
const { errno } = require('node:os').constants;

const { open } = fs;
fs.open = (path, ...rest) => {
  const stats = fs.statSync(path, { throwIfNoEntry: false });
  if (!stats || stats.mode & 0o777) return open(path, ...rest);
  const refusal = { code: 'EACCES', errno: -errno.EACCES, syscall: 'open' };
  process.nextTick(rest.at(-1), Object.assign(new Error('permission denied'), refusal));
};
