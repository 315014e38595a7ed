// What --help says beyond the options. docs/reference/command.md is generated from it: `npm run check -- --write`.

/** The paragraphs under `rdcds --help`. */
export const CONVENTIONS = [
  'Data goes to standard output, and messages to standard error. A FILE of `-`, or none, is standard input or output. Put `--` before a key that starts with `-`. Sizes take units: kB, MB and GB count in thousands, and KiB, Ki and a lone k in 1024s.',
  'A TIME is a span, such as `90s`, `1h30m`, `30d`, `2w` or `1y`, which is 365 days. A WHEN is a span before now, as `2h` or `"2 hours ago"`, or a time in ISO 8601. Without a zone that is this machine\'s local time, and a date alone is the start of that day. A time that is in the future, or that a change of the clocks skipped or repeated, is refused.',
  'The exit status is 0 on success, 2 for a wrong call, and 1 for any other failure. It is 3 if `scrub`, `repair`, `refresh --all` or `backup` found nothing wrong, but left out a node that is down.',
  "`--json` prints the SDK's result on one line, or `{ error: { code, message, details } }`. An `OUTCOME_UNKNOWN` error also has the `id` to repeat the change with. Beside the SDK's codes there are `IO_ERROR`, `INTERRUPTED`, and `INTERNAL` for a bug, whose stack `RDCDS_DEBUG=1` shows.",
  'On Ctrl-C, SIGTERM or SIGHUP a command abandons its change. If that may have been committed, it prints the `--id` to repeat it with. A signal sent to `npx` alone does not reach the command.',
  'When a command works on many keys, each is a change of its own. A key that fails is listed, and the rest go on. Run the command again to finish.',
];

/** The paragraph under a command's options, by the command's name. */
export const COMMAND_NOTES: Record<string, string> = {
  up: 'Logs go to `DIR/logs`. A node that is killed stays down, and `up` prints the command that restarts it.',
  init: "In hosts and paths, `{n}` is the node's number. It never overwrites a file. Copy each `DIR/node-N` to that node's machine alone. Keep DIR safe: `client.json` has the admin role, and `grant`, `revoke` and `renew` edit it. Your own certificates must each have a key and a name that no other node's has.",
  node: 'It logs JSON to standard output, and reloads its credentials and certificate when they change, or on SIGHUP.',
  format:
    'Needed only after `init --no-format`. It refuses if any other node answers and has been in use: then just start the node. It cannot tell a stopped cluster from a new one, so keep it out of start scripts.',
  get: 'A FILE is replaced only once it is whole. `--json` without a FILE gives the bytes as base64 in `data`. For a vector, .csv is one row, .txt one number a line, and .npy 64-bit floats.',
  put: 'If a pipe fails midway, what it gave is stored. A file that is cut or rewritten meanwhile fails.',
  cp: "A TO that ends in `/` is a folder. `cp KEY KEY --compact` changes an object's class. `--recursive` skips vectors.",
  mv: 'A TO that ends in `/` is a folder. The rename is atomic, except between groups, where it copies and then deletes.',
  rm: 'A missing key is not an error. A prefix is plain text, so `photo` covers `photos/` too. Under versioning a delete keeps what it deletes. Removing versions takes the admin role, and a key keeps its latest while an earlier one is locked.',
  du: 'Space is estimated from sizes and classes. It includes earlier versions, and counts once the bytes that several share. `status` shows what nodes really hold.',
  push: 'End PREFIX with a slash. Files are compared by size, time and mode. Symbolic links are skipped. Run it again to resume.',
  pull: 'It restores times and modes, skips vectors, and writes nothing outside DIR. Run it again to resume.',
  bucket:
    'Changing settings takes the admin role. Nobody can end a compliance lock early. `--lock none` stops locking new versions. `--keep-versions` leaves alone the rules that came through S3.',
  restore:
    'It only adds versions and delete markers, so it can itself be undone. A key that did not exist at WHEN is deleted, and one whose past is no longer known is skipped. To resume, run it again with the same moment.',
  'accept-time': 'It takes the admin role. First check the new time, which `status` shows.',
  s3: 'Off loopback it needs TLS or `--trusted-network`. It reloads its certificate when that changes, or on SIGHUP.',
  create:
    'A credential with the role `add` counts once toward the minimum, unless it was granted with `--shared`. With `--contributors`, each adds once, and `stat` shows who has not.',
  add: "The file must hold exactly the vector's length of numbers. A matrix is read row by row. A contribution cannot be taken back, so try `--dry-run` first.",
  status: 'It needs no quorum, and names the command that mends any damage.',
  keep: "It takes an admin config without a prefix. It sees the data, so run it where the gateway runs, and not on a node's machine. Several may run, and one works. It logs a line for each thing that it has done.",
  backup:
    "It takes the admin role. The cluster serves meanwhile. Each path is a whole data directory on that node's machine. A node without room makes no copy, and the exit status is then 1.",
  scrub: 'It marks bad shares for `repair`.',
  refresh:
    'It needs every node, and for versions the admin role. It lists and skips what is under a compliance lock. `--all` takes the admin role, and ends once the nodes have freed the old shares. If it is interrupted, the keeper finishes it.',
  upgrade: 'After it, no node can go back to an older release, and older clients are refused.',
  grant:
    'It edits DIR and calls the nodes, so it takes effect at once. If they cannot be reached, it says what is left to do. A monitor also gets a Prometheus config.',
  revoke:
    "The credential in `client.json` is named `admin`. It takes effect as `grant` does, and deletes the credential's config in `DIR/clients`.",
  renew: 'It needs `DIR/ca.key`. Client configs stay valid.',
};
