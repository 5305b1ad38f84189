// Building elements. Strings only ever become text nodes, so no name can be read as markup.

/** `h("p.hint", {id: "x", onclick}, child, …)`. Empty attributes and children are left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (present(value)) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat().filter(present));
  return element;
}

/** Replace an element's children only if they differ, so a refresh keeps focus and selection. */
export function fill(element, ...children) {
  const fresh = element.cloneNode();
  fresh.append(...children.flat().filter(present));
  fresh.normalize();
  if (!fresh.isEqualNode(element)) element.replaceChildren(...fresh.childNodes);
}

function present(value) {
  return value !== null && value !== undefined && value !== false;
}
