// Preloaded into a command, it makes the disk ignore case and keep it, as macOS's and Windows's do by default.
const fs = require('node:fs');

function onDisk(path) {
  return path.split('/').reduce((folder, name) => {
    const names = fs.existsSync(folder || '/') ? fs.readdirSync(folder || '/') : [];
    return `${folder}/${names.find((other) => other.toLowerCase() === name.toLowerCase()) ?? name}`;
  });
}

for (const name of ['chmod', 'lstat', 'lstatSync', 'lutimes', 'mkdir', 'readdir', 'rename', 'rm', 'rmdir']) {
  const owner = name.endsWith('Sync') ? fs : fs.promises;
  const real = owner[name];
  const paths = name === 'rename' ? 2 : 1;
  owner[name] = (...args) =>
    real(...args.map((arg, index) => (index < paths && typeof arg === 'string' ? onDisk(arg) : arg)));
}
require('node:module').syncBuiltinESMExports();
