// Preloaded into a mover, it kills it just before the step that DIE_AT_STEP names would leave for a node.
// With DIE_BY it sends that signal, and the step never leaves.
const { Socket } = require('node:net');

const step = process.env.DIE_AT_STEP;
// As MessagePack writes a short string.
const mark = Buffer.concat([Buffer.of(0xa0 + step.length), Buffer.from(step)]);
const { write } = Socket.prototype;

Socket.prototype.write = function (chunk, ...rest) {
  if (Buffer.isBuffer(chunk) && chunk.includes(mark))
    return process.kill(process.pid, process.env.DIE_BY ?? 'SIGKILL');
  return write.call(this, chunk, ...rest);
};
