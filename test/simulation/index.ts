export { main } from './command.js';
export { BUGS, withBug } from './planted-bugs.js';
export { simulate } from './simulate.js';
