import { type Command, Option } from 'commander';
import { DEFAULT_BASE_PORT } from '../cluster/addresses.js';
import {
  integerFrom,
  parseCount,
  parseList,
  parsePath,
  parsePort,
  parseSize,
} from '../terminal/arguments.js';
import { DEFAULT_CERTIFICATE_DAYS, MAX_CERTIFICATE_DAYS } from '../tls/pem.js';

export function addShapeOptions(command: Command): Command {
  return command
    .optionsGroup('Shape:')
    .option('--nodes <n>', 'nodes in the cluster', parseCount, 7)
    .option('--read-threshold <r>', 'any this many nodes can serve a read', parseCount, 5)
    .option('--storage-factor <k>', 'a constrained node holds 1/k of an object', parseCount, 6)
    .option('--constrained <s>', 'the first this many nodes are constrained', parseCount, 2);
}

/** What `init` and `up` both take. */
export function addClusterOptions(command: Command): Command {
  return addShapeOptions(command)
    .option('--quota <size>', 'the most that each constrained node may store, such as 10GiB', parseSize)
    .option('--min-secrecy <x>', 'the lowest secrecy that clients accept unasked (default: 1)', parseCount)
    .option('--compact', 'clients store compact objects unless told otherwise')
    .option('--verify <t>', 'clients verify reads at this level unless told otherwise', parseCount)
    .optionsGroup("Placement ({n} stands for a node's number):")
    .option(
      '--hosts <list>',
      'HOST or HOST:PORT of each node, reused in turn (default: 127.0.0.1)',
      parseList,
    )
    .addOption(clientHostsOption())
    .option('--base-port <port>', `node i gets this port + i - 1 (default: ${DEFAULT_BASE_PORT})`, parsePort)
    .addOption(
      new Option('--port <port>', 'one port for all nodes').argParser(parsePort).conflicts('basePort'),
    )
    .option('--listen <host>', 'the address to bind (default: a loopback host itself, else all)')
    .option('--data-dir <path>', 'where a node stores data, from its config (default: data)', parsePath)
    .optionsGroup('TLS:')
    .option('--tls', 'make an authority, and a certificate per node; implied by hosts off loopback')
    .addOption(certificateDaysOption().conflicts('tlsCert'))
    .option('--tls-cert <file>', 'your own certificate for each node, such as certs/{n}.crt', parsePath)
    .option('--tls-key <file>', 'its key, such as certs/{n}.key', parsePath)
    .option('--tls-ca <file>', 'the authority that signed them (default: the public ones)', parsePath)
    .addOption(
      new Option('--trusted-network', 'no TLS off loopback, as something else encrypts the links').conflicts([
        'tls',
        'certDays',
        'tlsCert',
        'tlsKey',
        'tlsCa',
      ]),
    );
}

export function clientHostsOption(): Option {
  return new Option('--client-hosts <list>', 'where clients find the nodes, if not at --hosts').argParser(
    parseList,
  );
}

export function certificateDaysOption(): Option {
  return new Option(
    '--cert-days <days>',
    `how long node certificates last (default: ${DEFAULT_CERTIFICATE_DAYS})`,
  ).argParser(integerFrom(1, MAX_CERTIFICATE_DAYS));
}
