// The parts that the pages are made of. Text only ever enters a page as text nodes.

// Okabe and Ito's colours, which stay apart under colour blindness.
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000000'];
const INK = '#1c2430';

const colourOf = (component) => COLOURS[(component.id - 1) % COLOURS.length];
const known = (value) => value !== null && value !== undefined;
const counted = (count) => count.toLocaleString('en');
const shapeText = (shape) => `${shape?.rows ?? 0} × ${shape?.cols ?? 0}`;

function figure(value, digits = 3) {
  if (!known(value)) return 'unknown';
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size >= 1e7 || (size > 0 && size < 1e-4) ? rounded.toExponential() : String(rounded);
}

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

const card = (title, ...children) => element('div', 'card', element('h2', '', title), ...children);
const badge = (word) => element('span', `status ${word}`, word);
const tableRow = (tag, cells) => element('tr', '', ...cells.map((cell) => element(tag, '', cell)));

// `chosen` is the position of a row to mark.
function table(headings, rows, chosen) {
  const body = rows.map((cells) => tableRow('td', cells));
  body[chosen]?.classList.add('chosen');
  return element('div', 'scroll',
                 element('table', '', ...(headings.length ? [tableRow('th', headings)] : []), ...body));
}

// More digits than `figure` has by default, since an axis may span a narrow range.
const NUMBERS = { ticks: { callback: (value) => figure(value, 7), maxTicksLimit: 7 } };

// A chart needs its size, so `fill` makes it once its canvas is in the page.
function chart(height, type, data, x, y, legend = false) {
  const axis = ({ title, ...rest }) => ({ title: { display: Boolean(title), text: title }, ...rest });
  const canvas = element('canvas', '');
  canvas.setAttribute('role', 'img');
  canvas.setAttribute('aria-label', `${y.title || 'values'} by ${x.title || 'name'}`);
  canvas.settings = {
    type,
    data,
    options: {
      animation: false,
      maintainAspectRatio: false,
      plugins: { legend: { display: legend, labels: { boxWidth: 12, boxHeight: 1 } } },
      scales: { x: axis(x), y: axis(y) },
    },
  };
  const frame = element('div', 'chart', canvas);
  frame.style.height = `${height}px`;
  return frame;
}

const bars = (height, labels, values, backgroundColor, x, y) =>
  chart(height, 'bar', { labels, datasets: [{ data: values, backgroundColor, maxBarThickness: 48 }] },
        { grid: { display: false }, ...x }, y);

// One series of a scatter chart.
const line = (label, colour, data, pointRadius = 0) => (
  { label, data, pointRadius, showLine: true, borderWidth: 2, borderColor: colour, backgroundColor: colour });

// An axis for these values, which is logarithmic if they span decades.
function axisFor(title, values) {
  const wide = Math.min(...values) > 0 && Math.max(...values) > 100 * Math.min(...values);
  return { title, type: wide ? 'logarithmic' : 'linear', ...NUMBERS };
}

// Replaces the content of `target`, which must be in the page.
function fill(target, ...children) {
  for (const canvas of target.querySelectorAll('canvas')) Chart.getChart(canvas)?.destroy();
  target.replaceChildren(...children);
  for (const canvas of target.querySelectorAll('.chart canvas')) new Chart(canvas, canvas.settings);
}
