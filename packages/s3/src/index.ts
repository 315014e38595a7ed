// An S3 server in front of a cluster. It is a client like any other: it stores only through the SDK, and keeps
// no state, so any number can run and the catalog settles their races.
//
//   server/      sockets, routing, limits and monitoring
//   auth/        who is asking
//   payload/     a request's body, unframed and checked
//   operations/  one function for each of S3's operations
//   model/       S3's ideas of an object and a bucket, in the store's terms
//   wire/        requests, answers, errors and XML
export type { KeyPair } from '@rdcds/protocol';
export { keyPairOf } from './auth/accounts.js';
export { type Gateway, type GatewayOptions, startGateway } from './server/gateway.js';
