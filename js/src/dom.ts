// Elements are made from strings only as text nodes, so no label is ever read as markup.

type Attributes = Record<string, string | number>;
type Child = Node | string;

function fill<E extends Element>(element: E, attributes: Attributes, children: Child[]): E {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
  element.append(...children);
  return element;
}

export function html<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[K] {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag: string, attributes: Attributes = {}, ...children: Child[]): SVGElement {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Makes HTML fit to show. Where the source is trusted, it changes nothing. */
export type Clean = (markup: string) => string;
export const trusting: Clean = (markup) => markup;

export function errorBox(error: unknown): HTMLElement {
  return html("p", { class: "nbglm-notice", role: "alert" }, `The explorer cannot draw. ${error}`);
}
