// What the configs of a client and of a node hold.
import { CodingError, createShape, type Shape } from '@rdcds/coding/shares';
import * as z from 'zod';
import { credentialSchema, openList, signedListSchema } from './credentials.js';
import { DEFAULT_EPOCH_MS, MIB } from './limits.js';
import { clusterIdSchema, countSchema } from './validation.js';

export const CONFIG_FORMAT = 1;

const secretSchema = z.string().regex(/^[\w-]{32,256}$/, 'must be 32 to 256 letters, digits, - or _');

const addressSchema = z.strictObject({
  url: z
    .url({ protocol: /^https?$/, error: 'must be an http or https URL', abort: true })
    .refine((url) => `${new URL(url).origin}/` === new URL(url).href, 'must have only a host and a port'),
  /** The name that the node's certificate must carry, if that is not the URL's host. */
  serverName: z.string().min(1).optional(),
});

const clusterFields = {
  format: z.literal(CONFIG_FORMAT, `must be ${CONFIG_FORMAT}, the only format that this release reads`),
  cluster: clusterIdSchema,
  shape: z.strictObject({
    nodes: z.int(),
    readThreshold: z.int(),
    storageFactor: z.int(),
    constrained: z.int(),
  }),
  nodes: z.array(addressSchema),
  epochMs: z.int().min(50).max(60_000).default(DEFAULT_EPOCH_MS),
  /** Allows plain HTTP off loopback, for links that something else encrypts. */
  trustedNetwork: z.boolean().default(false),
};

const clusterSchema = z.object(clusterFields);

const accessFields = {
  ...clusterFields,
  secret: secretSchema,
  /** PEM text of the authority that signed the nodes' certificates. Default: Node's own list. */
  ca: z.string().optional(),
};

/** How to reach one group. */
const groupConfigSchema = z.strictObject(accessFields).omit({ format: true });

export const clientConfigSchema = z
  .strictObject({
    ...accessFields,
    minSecrecy: countSchema.optional(),
    /** `compact` and `verify` are the defaults of the SDK's options of the same names. */
    compact: z.boolean().optional(),
    verify: countSchema.optional(),
    /** The store's other groups. The top-level fields describe the first. */
    groups: z.array(groupConfigSchema).optional(),
    /**
     * S3 keys and digests derive from `secret`. If that group is removed, its secret moves here so that they stay
     * valid.
     */
    s3Secret: secretSchema.optional(),
  })
  .superRefine((config, context) => {
    const groups = groupsOf(config);
    if (new Set(groups.map(({ cluster }) => cluster)).size < groups.length)
      complain(context, 'groups', 'lists a cluster twice');
    for (const [index, group] of groups.entries()) {
      const shape = checkCluster(group, context, index > 0 ? `groups.${index - 1}.` : '');
      if (!shape) continue;
      const subject = index > 0 ? `the shape of cluster ${group.cluster}` : 'this shape';
      const limits = { minSecrecy: shape.slack, verify: shape.nodes - shape.readThreshold };
      for (const field of ['minSecrecy', 'verify'] as const) {
        if ((config[field] ?? 0) > limits[field])
          complain(context, field, `is ${config[field]}, but ${subject} allows at most ${limits[field]}`);
      }
    }
  });

export type GroupConfig = z.infer<typeof groupConfigSchema>;

/** Lists every group that a client config can reach, with the top-level one first. */
export function groupsOf(config: GroupConfig & { groups?: GroupConfig[] | undefined }): GroupConfig[] {
  const { cluster, shape, nodes, epochMs, trustedNetwork, secret, ca, groups = [] } = config;
  return [
    { cluster, shape, nodes, epochMs, trustedNetwork, secret, ...(ca !== undefined && { ca }) },
    ...groups,
  ];
}

export const nodeConfigSchema = z
  .strictObject({
    ...clusterFields,
    /** Counted from 1. */
    node: z.int().min(1),
    listen: z.strictObject({ host: z.string().min(1), port: z.int().min(1).max(65_535) }),
    /** Paths are relative to the config file. */
    dataDir: z.string().min(1).default('data'),
    /** Where `rdcds backup` puts this node's copies. Default: `dataDir` with `-backups` added. */
    backupDir: z.string().min(1).optional(),
    tls: z.strictObject({ ca: z.string().optional(), cert: z.string(), key: z.string() }).optional(),
    quotaBytes: countSchema.nullable().default(null),
    peerSecret: secretSchema,
    credentials: z.array(credentialSchema),
    /** The same for all nodes, and signed. The node obeys any later list that is signed by the same key. */
    credentialList: signedListSchema.optional(),
    logLevel: z.enum(['debug', 'info', 'warn', 'error', 'silent']).default('info'),
    /** How many applied log entries are kept for nodes that lag. A node that lags further gets a snapshot. */
    logEntries: z.int().min(1).default(20_000),
    /** Disk space that shares never take, so that the catalog can still record deletes on a full disk. */
    reserveBytes: countSchema.default(64 * MIB),
    /** The pace at which the node verifies its own checksums. 0 turns that off. */
    verifyBytesPerSecond: countSchema.default(4 * MIB),
  })
  .superRefine((config, context) => {
    checkCluster(config, context);
    if (config.credentialList && openList(config.credentialList)?.cluster !== config.cluster)
      complain(context, 'credentialList', 'is not a well signed list of this cluster');
    if (config.node > config.shape.nodes) {
      complain(context, 'node', `is ${config.node}, but the cluster has ${config.shape.nodes} nodes`);
    }
  });

export type NodeAddress = z.infer<typeof addressSchema>;
export type ClusterConfig = z.infer<typeof clusterSchema>;
export type ClientConfig = z.infer<typeof clientConfigSchema>;
export type ClientConfigInput = z.input<typeof clientConfigSchema>;
export type NodeConfig = z.infer<typeof nodeConfigSchema>;
export type NodeConfigInput = z.input<typeof nodeConfigSchema>;

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|\[?::1\]?)$/i.test(host);
}

function checkCluster(
  config: Omit<ClusterConfig, 'format'>,
  context: z.RefinementCtx,
  path = '',
): Shape | undefined {
  if (config.nodes.length !== config.shape.nodes) {
    complain(
      context,
      `${path}nodes`,
      `lists ${config.nodes.length} addresses for ${config.shape.nodes} nodes`,
    );
  }
  const exposed = config.nodes.find(({ url }) => URL.canParse(url) && isExposed(new URL(url)));
  if (exposed && !config.trustedNetwork) {
    complain(
      context,
      `${path}nodes`,
      `${exposed.url} is off loopback without TLS, and whoever hears every link can decode. ` +
        'Use https, or set trustedNetwork if something else encrypts the links',
    );
  }
  try {
    return createShape(config.shape);
  } catch (error) {
    if (!(error instanceof CodingError)) throw error;
    complain(context, `${path}shape`, error.message);
    return undefined;
  }
}

function isExposed(url: URL): boolean {
  return url.protocol === 'http:' && !isLoopback(url.hostname);
}

function complain(context: z.RefinementCtx, field: string, message: string): void {
  context.addIssue({ code: 'custom', path: [field], message });
}
