// What the pages share: following the daemon, and changing only what has changed.

export const root = new URL("..", import.meta.url);
const SILENCE_MS = 7000; // Three missed heartbeats.
const RETRY_MS = 1000;
let answered = new Date();

// Replaces only what differs, so that focus, selections and scrolling survive.
export function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType !== Node.ELEMENT_NODE || old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const [olds, news] = [[...old.childNodes], [...fresh.childNodes]];
  news.forEach((child, index) => (olds[index] ? patch(olds[index], child) : old.append(child)));
  olds.slice(news.length).forEach((child) => child.remove());
}

// The HTML is the daemon's, with all text escaped. Its one element has the id of the one to change.
export function show(html) {
  const template = document.createElement("template");
  template.innerHTML = html;
  const fresh = template.content.firstElementChild;
  patch(document.getElementById(fresh.id), fresh);
}

export function noteContact(isThere) {
  const notice = document.getElementById("offline");
  if (isThere) answered = new Date();
  else notice.textContent = `The daemon is not answering. This is how things stood at ${answered.toLocaleTimeString()}.`;
  notice.hidden = isThere;
}

export function follow(path, onText) {
  const socket = new WebSocket(new URL(path, root).href.replace(/^http/, "ws"));
  let watchdog = setTimeout(giveUp, SILENCE_MS);
  function giveUp() {
    clearTimeout(watchdog);
    socket.onclose = socket.onmessage = null;
    socket.close();
    noteContact(false);
    setTimeout(follow, RETRY_MS, path, onText);
  }
  socket.onclose = giveUp;
  socket.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(giveUp, SILENCE_MS);
    noteContact(true);
    onText(data);
  };
}
