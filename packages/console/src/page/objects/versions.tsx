// One key's versions, in its details panel.
import type { Version } from '@rdcds/client';
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { VersionListing } from '../../messages.js';
import { showBytes } from '../../wording.js';
import { untilAnswered, useAnswer } from '../answers.js';
import { IconButton } from '../parts/icon.js';
import { Notice } from '../parts/notice.js';
import { Name } from '../parts/text.js';
import { server } from '../requests.js';
import { locksOf, showExactTime } from './details.js';

interface Actions {
  onDownload(version: Version): void;
  /** Undefined if the role does not allow it. */
  onRestore: ((version: Version) => void) | undefined;
}

export function showVersionTime({ modified }: Version): string {
  return showExactTime(modified);
}

export function Versions(props: { objectKey: string; revision: number } & Actions): JSX.Element | null {
  const { objectKey, revision, ...actions } = props;
  const [pages, setPages] = useState(1);
  const { value, failure } = useAnswer(() => listPages(objectKey, pages), [pages, revision], untilAnswered);
  if (failure) return <Notice failure={failure} />;
  // An object that has always been its key's only version has no history to show.
  if (!value?.versions.some(({ isLatest, deleteMarker }) => !isLatest || deleteMarker)) return null;
  return (
    <section class="versions" aria-label="Versions">
      <h2>Versions</h2>
      <ul>
        {value.versions.map((version) => (
          <Row key={version.versionId} version={version} {...actions} />
        ))}
      </ul>
      {value.next !== null && (
        <button type="button" onClick={() => setPages(pages + 1)}>
          Show older
        </button>
      )}
    </section>
  );
}

async function listPages(key: string, pages: number): Promise<VersionListing> {
  const listing = await server.versions(key, undefined);
  for (let page = 1; page < pages && listing.next !== null; page++) {
    const { versions, next } = await server.versions(key, listing.next);
    Object.assign(listing, { versions: [...listing.versions, ...versions], next });
  }
  return listing;
}

function Row({ version, onDownload, onRestore }: { version: Version } & Actions): JSX.Element {
  const { versionId, type, size, isLatest, deleteMarker, writtenBy } = version;
  const facts = [deleteMarker ? 'Deleted' : showBytes(size), `Version ${versionId}`, ...locksOf(version)];
  const hasBytes = !deleteMarker && type === 'bytes';
  return (
    <li>
      <p>
        {showVersionTime(version)} {isLatest && !deleteMarker && <span class="badge accent">Current</span>}
        <small>
          {facts.join(' · ')}
          {writtenBy && (
            <>
              {' '}
              · By <Name value={writtenBy} />
            </>
          )}
        </small>
      </p>
      {onRestore && !deleteMarker && !isLatest && (
        <IconButton
          name="restore"
          label={`Put back version ${versionId}`}
          onClick={() => onRestore(version)}
        />
      )}
      {hasBytes && (
        <IconButton
          name="download"
          label={`Download version ${versionId}`}
          onClick={() => onDownload(version)}
        />
      )}
    </li>
  );
}
