const offline = document.getElementById("offline");
let answered = new Date();

// Replaces only what differs, so that focus, selections and scrolling survive.
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  const children = [...fresh.childNodes];
  if (old.cloneNode().isEqualNode(fresh.cloneNode()) && old.childNodes.length === children.length) {
    [...old.childNodes].forEach((child, index) => patch(child, children[index]));
  } else {
    old.replaceWith(fresh);
  }
}

async function refresh() {
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(5000) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    patch(document.querySelector("main"), page.querySelector("body.live > main"));
    answered = new Date();
    offline.hidden = true;
  } catch {
    offline.textContent = `The daemon is not answering. This is how things stood at ${answered.toLocaleTimeString()}.`;
    offline.hidden = false;
  }
  setTimeout(refresh, document.hidden ? 5000 : 500);
}

setTimeout(refresh, 500);
