// A control that removes itself, as a row's Delete does, would leave the keyboard's focus on nothing.

interface Place {
  element: Element;
  section: HTMLElement | null;
  rowIndex: number | undefined;
}

/** From now on, the focus of an element that goes passes to what is nearest. */
export function keepFocus(): void {
  let place: Place | undefined;
  document.addEventListener('focusin', ({ target: element }) => {
    if (element instanceof Element)
      place = {
        element,
        section: element.closest('section'),
        rowIndex: element.closest('tr')?.sectionRowIndex,
      };
  });
  new MutationObserver(() => {
    if (!place || place.element.isConnected || document.activeElement !== document.body) return;
    const heir = heirOf(place);
    if (heir && heir.tabIndex < 0) heir.tabIndex = -1;
    heir?.focus({ preventScroll: true });
  }).observe(document.body, { childList: true, subtree: true });
}

function heirOf({ section, rowIndex }: Place): HTMLElement | null {
  if (!section?.isConnected) return document.querySelector('main h1') ?? document.querySelector('main');
  if (rowIndex === undefined) return section;
  const rows = section.querySelectorAll('tbody tr');
  return rows[Math.min(rowIndex, rows.length - 1)]?.querySelector('a, button') ?? section;
}
