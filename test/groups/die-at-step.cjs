// Preloaded into a mover, it kills it just before the step that DIE_AT_STEP names would leave for a node.
const { Socket } = require('node:net');

const step = process.env.DIE_AT_STEP;
// As MessagePack writes a short string.
const mark = Buffer.concat([Buffer.of(0xa0 + step.length), Buffer.from(step)]);
const { write } = Socket.prototype;

Socket.prototype.write = function (chunk, ...rest) {
  if (Buffer.isBuffer(chunk) && chunk.includes(mark)) process.kill(process.pid, 'SIGKILL');
  return write.call(this, chunk, ...rest);
};
