import type { JSX } from 'preact';
import { Icon } from './icon.js';
import { Text } from './text.js';

export function Notice({ failure }: { failure: { message: string } }): JSX.Element {
  return (
    <p class="notice bad" role="alert">
      <Icon name="warning" />
      <Text value={failure.message} />
    </p>
  );
}
