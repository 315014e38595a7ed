// The S3 gateway at size. Name sections to run only those.
import { runSections } from '../measure/sections.js';
import { benchLargeUpload } from './large-upload.js';
import { benchListing } from './listing.js';
import { benchManyParts } from './many-parts.js';
import { benchStalled } from './stalled.js';

await runSections(
  new Map([
    ['large-upload', benchLargeUpload],
    ['many-parts', benchManyParts],
    ['listing', benchListing],
    ['stalled', benchStalled],
  ]),
);
