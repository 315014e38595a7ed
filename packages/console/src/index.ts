// A page that shows a cluster at work, and the server behind it. The server is a client like any other: it holds
// the config and uses only the SDK. The browser holds a token that is good for this one server.
//
//   messages.ts  what the two say to each other
//   server/      guards, routes, and the work that outlasts a request
//   page/        what runs in the browser. The build bundles it by itself
export { type ConsoleOptions, type RunningConsole, startConsole } from './server/console.js';
