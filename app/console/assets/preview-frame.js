// Draws one creative inside preview.html, which has no origin and so cannot reach the console.
//
// The ad goes into a second frame that runs no script. A policy lets it load only the files that the
// user has chosen. What is removed from the markup here is for what a policy does not cover, such as
// a prefetch, and to keep broken frames and pictures out of the preview.

const REMOVED =
  "script, meta, link, base, object, embed, iframe, frame, portal, source, template, set, animate";
const PICTURE = /\.(png|jpe?g|gif|webp|avif|svg)$/i;
const STYLE = `body { margin: 0; overflow: hidden; font: 14px/1.4 system-ui, sans-serif; color: #171c28; }
  a { color: #2457d6; } video, audio { display: block; width: 100%; } video { height: 100vh; background: #000; }
  .native { display: grid; gap: 6px; padding: 14px; } .native * { margin: 0; }
  .native > img { width: 100%; height: 160px; object-fit: cover; } .native small { color: #586174; }
  .native small img { width: 20px; height: 20px; margin-right: 6px; vertical-align: middle; }`;

/** Nothing in this document is loaded or run. */
const inert = document.implementation.createHTMLDocument();

function element(tag, attributes, ...children) {
  const made = inert.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.filter(Boolean));
  return made;
}

function placeholder(width, height) {
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}">
    <rect width="100%" height="100%" fill="#e1e4eb"/><text x="50%" y="50%" text-anchor="middle"
    font-family="sans-serif" font-size="13" fill="#586174">${width > 120 ? "Picture not loaded" : ""}</text></svg>`;
  return `data:image/svg+xml,${encodeURIComponent(svg)}`;
}

function nativeAd({ image, icon, title, description, sponsor, call_to_action }) {
  const picture = (asset, width, height) =>
    asset?.url && element("img", { src: asset.url, alt: "", width, height });
  return element(
    "div",
    { class: "native" },
    picture(image, 292, 160),
    element("small", {}, picture(icon, 20, 20), sponsor ? `Sponsored by ${sponsor}` : "Sponsored"),
    element("b", {}, title),
    element("p", {}, description),
    element("a", {}, call_to_action),
  );
}

function fill(body, creative) {
  if (creative.type === "native") return body.append(nativeAd(creative));
  if (creative.media_url)
    return body.append(element(creative.type, { src: creative.media_url, controls: "" }));
  body.innerHTML = creative.markup ?? "";
}

/** Return a file's URL if the user may choose to load it. A pixel or a URL with a macro never is. */
function loadableUrl(media, trackers) {
  const source = media.getAttribute("src") ?? "";
  if (!URL.canParse(source) || source.includes("${") || trackers.includes(source)) return null;
  const url = new URL(source);
  const sides = [
    media.getAttribute("width"),
    media.getAttribute("height"),
    media.style.width,
    media.style.height,
  ];
  const isPixel =
    media.hidden || media.style.display === "none" || sides.some((side) => parseFloat(side) <= 2);
  const isFile = media.localName !== "img" || (PICTURE.test(url.pathname) && !isPixel);
  return isFile && /^https?:$/.test(url.protocol) && /^[\w.:-]+$/.test(url.host) ? url.href : null;
}

function restrictTo(urls) {
  const source = ({ origin, pathname }) => origin + pathname.replace(/[;,]/g, encodeURIComponent);
  const allowed = urls.map((url) => source(new URL(url))).join(" ");
  const content = `img-src data: ${allowed}; media-src ${allowed || "'none'"}`;
  document.head.append(
    Object.assign(document.createElement("meta"), {
      httpEquiv: "Content-Security-Policy",
      content,
    }),
  );
}

/** Draw the ad. Returns the `files` that it could load, and whether it `hasScripts`. */
function draw({ creative, width, height, chosen }) {
  const { body } = inert;
  fill(body, creative);
  const hasScripts = !!body.querySelector("script, iframe");
  for (const removed of body.querySelectorAll(REMOVED)) removed.remove();
  for (const each of body.querySelectorAll("*")) {
    for (const name of each.getAttributeNames()) {
      if (/^(on.*|.*href|srcset|poster|background|ping|action)$/.test(name))
        each.removeAttribute(name);
    }
  }
  const [files, trackers] = [new Set(), Object.values(creative.trackers ?? {}).flat()];
  for (const media of body.querySelectorAll("img, video, audio")) {
    const url = loadableUrl(media, trackers);
    if (url) files.add(url);
    if (chosen.includes(url) || media.getAttribute("src")?.startsWith("data:image/")) continue;
    const side = (name, whole) => parseInt(media.getAttribute(name)) || whole;
    if (media.localName !== "img") media.removeAttribute("src");
    else if (url) media.src = placeholder(side("width", width), side("height", height));
    else media.remove();
  }
  restrictTo(chosen.filter((url) => files.has(url)));
  const frame = Object.assign(document.createElement("iframe"), { title: "The ad", width, height });
  frame.setAttribute("sandbox", "");
  frame.srcdoc = `<!doctype html><html lang="en"><title>The ad</title><style>${STYLE}</style>${body.outerHTML}`;
  onresize = () => (frame.style.transform = `scale(${Math.min(innerWidth / width, 1) || 1})`);
  onresize();
  document.body.append(frame);
  return { files: [...files], hasScripts };
}

onmessage = ({ source, data, ports }) => {
  if (source !== parent || parent === window) return;
  onmessage = null; // A policy can only be narrowed, so each drawing has a new page.
  ports[0].postMessage(draw(data));
};
