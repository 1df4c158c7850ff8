// What the pages share: following the daemon, and changing only what has changed.

/** The URL that the daemon's pages are under, also behind a proxy. */
export const root = new URL("..", import.meta.url);
/** The key in sessionStorage of the bench whose page this tab has shown. */
export const CAME_FROM = `bench of ${root.pathname}`;
const SILENCE_MS = 7000; // Three missed heartbeats.
export const NO_ANSWER = "The computer that runs penduwatch is not answering.";
const RETRY_MS = 1000;
let lastAnswered = new Date();

/** Makes the node `old` equal to `fresh`. What is the same stays, with its focus and scrolling. */
export function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType !== Node.ELEMENT_NODE || old.nodeName !== fresh.nodeName) {
    old.replaceWith(fresh);
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const oldChildren = [...old.childNodes];
  const freshChildren = [...fresh.childNodes];
  freshChildren.forEach((child, index) => {
    if (index < oldChildren.length) patch(oldChildren[index], child);
    else old.append(child);
  });
  oldChildren.slice(freshChildren.length).forEach((child) => child.remove());
}

/** Patches in the daemon's `html`, whose text is escaped, over the element with the same id. */
export function show(html) {
  const template = document.createElement("template");
  template.innerHTML = html;
  const fresh = template.content.firstElementChild;
  patch(document.getElementById(fresh.id), fresh);
}

/** Hides or shows the notice that the daemon is not answering. */
export function setOnline(isOnline) {
  const notice = document.getElementById("offline");
  if (isOnline) lastAnswered = new Date();
  else notice.textContent = `${NO_ANSWER} This is how things stood at ${lastAnswered.toLocaleTimeString()}.`;
  notice.hidden = isOnline;
}

/** Calls `onText` with each message of the feed at `path`, reconnecting if it closes or stalls. */
export function follow(path, onText) {
  const socket = new WebSocket(new URL(path, root).href.replace(/^http/, "ws"));
  let watchdog = setTimeout(reconnect, SILENCE_MS);
  function reconnect() {
    clearTimeout(watchdog);
    socket.onclose = socket.onmessage = null;
    socket.close();
    setOnline(false);
    setTimeout(follow, RETRY_MS, path, onText);
  }
  socket.onclose = reconnect;
  socket.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(reconnect, SILENCE_MS);
    setOnline(true);
    onText(data);
  };
}
