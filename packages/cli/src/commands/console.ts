// The console. Its server is imported only here, and only when it is run.

import type { Command } from 'commander';
import { loadCheaply } from '../loading.js';
import { integerFrom, parsePath } from '../terminal/arguments.js';
import { catchStop, reportReady, whenStopped } from '../terminal/interruption.js';
import { note, print, printJson } from '../terminal/output.js';
import { addClassOptions, type ClientFlags, configOf, defineClient } from './client.js';
import { verifyOption } from './verifying.js';

interface ConsoleFlags extends ClientFlags {
  port: number;
  listen: string;
  trustedNetwork?: boolean;
}

export function addConsoleCommand(program: Command): void {
  const command = defineClient(
    program,
    'console',
    'show the cluster and its objects in a browser, until Ctrl-C',
    ['rdcds console', 'rdcds console --port 0 --config reader.json'],
  )
    .option('--port <port>', 'the port to listen on; 0 picks a free one', integerFrom(0, 65_535), 7099)
    .option('--listen <host>', 'the address to bind', parsePath, '127.0.0.1')
    .option('--trusted-network', 'allow --listen 0.0.0.0, in a container that is published on loopback')
    .addOption(verifyOption());
  addClassOptions(command).action(serve);
}

async function serve(flags: ConsoleFlags): Promise<void> {
  const stopped = whenStopped(catchStop());
  const config = await configOf(flags.config, flags);
  const { startConsole } = await loadCheaply(() => import('@rdcds/console'));
  const { listen: host, port, trustedNetwork } = flags;
  const { url, close } = await startConsole({ config, host, port, trustedNetwork });
  if (flags.json) {
    printJson({ url });
  } else {
    if (process.stderr.isTTY)
      note('Open this address. Whoever has it can act with this config. Ctrl-C stops it.');
    print(url);
  }
  reportReady({ url });
  await stopped;
  await close();
}
