// Draws what PictureJson gives. Text only ever enters the page as text nodes.

// Okabe and Ito's colours, which stay apart under colour blindness.
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000000'];
const OUTLIER_COLOUR = '#8a93a0';
const HISTOGRAM_BINS = 31;
const LISTED_COEFFICIENTS = 30;

const colourOf = (component) => COLOURS[(component.id - 1) % COLOURS.length];
const figure = (value) => (value === null ? 'unknown' : String(Number(value.toPrecision(3))));
const counted = (count) => count.toLocaleString('en');
const shapeText = (shape) => `${shape.rows} × ${shape.cols}`;

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

const card = (title, ...children) => element('div', 'card', element('h2', '', title), ...children);

function table(headings, rows) {
  const row = (tag, cells) => element('tr', '', ...cells.map((cell) => element(tag, '', cell)));
  return element('table', '', row('th', headings), ...rows.map((cells) => row('td', cells)));
}

// A chart needs its size, so drawPicture makes the charts once their canvases are in the page.
function chart(height, type, data, x, y) {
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
      plugins: { legend: { display: false } },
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

// More digits than `figure` has, since an axis may span a narrow range.
const NUMBERS = { ticks: { callback: (value) => Number(value.toPrecision(7)), maxTicksLimit: 7 } };

function heatMap(rows) {
  const values = rows.flat();
  const largest = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const canvas = element('canvas', 'heat-map');
  [canvas.width, canvas.height] = [rows[0].length, rows.length];
  const image = new ImageData(canvas.width, canvas.height);
  values.forEach((value, index) => {
    const strength = Math.abs(value) / (largest || 1);
    const full = value < 0 ? [33, 102, 172] : [178, 24, 43];
    image.data.set([...full.map((level) => 247 + (level - 247) * strength), 255], 4 * index);
  });
  canvas.getContext('2d').putImageData(image, 0, 0);
  return [canvas, element('p', 'quiet', `From blue at ${figure(-largest)} to red at ${figure(largest)}`)];
}

function componentCard(component, rows, names) {
  const facts = element('p', 'quiet', ['rank', 'intercept', 'noise_sd', 'relative_error']
      .map((key) => `${key}\u00a0${figure(component[key])}`).join(', '));
  let views;
  if (component.coefficients) {
    const labels = component.coefficients.map((_, index) => names[index] ?? `A[${index}]`);
    views = [bars(200, labels, component.coefficients, colourOf(component),
                  { ticks: { autoSkip: labels.length > LISTED_COEFFICIENTS } },
                  { title: 'coefficient', ...NUMBERS })];
  } else {
    views = [...heatMap(rows),
             bars(120, component.spectrum.map((_, index) => index + 1), component.spectrum,
                  colourOf(component), {}, { title: 'singular value', ...NUMBERS })];
  }
  const result = card(`Component ${component.id}`, facts, ...views);
  result.style.borderTop = `3px solid ${colourOf(component)}`;
  return result;
}

// The points' classes, each with its label, its colour and the points that fell to it.
function classesOf({ estimate, points }) {
  const classes = estimate.components.map((component, index) => (
    { label: `id ${component.id}`, colour: colourOf(component), weight: component.weight, index }));
  if (estimate.outlier_fraction > 0) {
    classes.push({ label: 'outliers', colour: OUTLIER_COLOUR, weight: estimate.outlier_fraction, index: -1 });
  }
  return classes.map((one) => ({ ...one, points: points.filter((p) => p.component === one.index) }));
}

function linesCard({ estimate, points }, classes) {
  const xs = points.map((point) => point.x);
  const ends = [Math.min(...xs), Math.max(...xs)];
  const lines = estimate.components.map((component) => ({
    data: ends.map((x) => ({ x, y: component.intercept + component.coefficients[0] * x })),
    showLine: true, pointRadius: 0, borderWidth: 2, borderColor: colourOf(component),
  }));
  const dots = classes.map(({ label, colour, points: data }) => (
    { label, data, backgroundColor: `${colour}99`, borderWidth: 0, pointRadius: 3.5 }));
  return card('Fitted lines', chart(360, 'scatter', { datasets: [...lines, ...dots] },
                                    { title: estimate.feature_names[0] ?? 'A' },
                                    { title: estimate.response_name || 'y' }));
}

function residualsCard(classes) {
  const members = classes.filter(({ index }) => index >= 0);
  const residuals = members.flatMap(({ points }) => points.map((point) => point.residual));
  const step = (2 * Math.max(0, ...residuals.map(Math.abs)) || 1) / (HISTOGRAM_BINS - 1);
  const middle = (HISTOGRAM_BINS - 1) / 2;
  const datasets = members.map(({ label, colour, points }) => {
    const data = new Array(HISTOGRAM_BINS).fill(0);
    for (const { residual } of points) data[middle + Math.round(residual / step)] += 1;
    return { label, data, backgroundColor: colour, categoryPercentage: 1 };
  });
  const labels = datasets[0].data.map((_, bin) => figure((bin - middle) * step));
  return card(`Residuals of ${counted(residuals.length)} samples`, chart(
      200, 'bar', { labels, datasets },
      { title: 'y minus its likeliest component', stacked: true, grid: { display: false },
        ticks: { maxTicksLimit: 3, maxRotation: 0 } },
      { title: 'samples', stacked: true }));
}

function convergenceCard(losses) {
  const data = losses.map((y, index) => ({ x: index + 1, y }));
  const wide = Math.min(...losses) > 0 && Math.max(...losses) > 100 * Math.min(...losses);
  return card('Convergence', chart(
      200, 'scatter', { datasets: [{ data, showLine: true, borderColor: '#1c2430', borderWidth: 1.5, pointRadius: 1.5 }] },
      { title: 'step', min: 1, ticks: { precision: 0 } },
      { title: 'loss', type: wide ? 'logarithmic' : 'linear', ...NUMBERS }));
}

function headline(estimate) {
  const facts = [`${shapeText(estimate.shape)} designs`, `${counted(estimate.samples_used)} samples`,
                 `method ${estimate.method}`];
  if (estimate.create_time) facts.push(`version ${estimate.version}`);
  if (estimate.log_likelihood !== null) facts.push(`log-likelihood ${estimate.log_likelihood.toFixed(2)}`);
  return element('p', '', element('span', `status ${estimate.status}`, estimate.status), facts.join(' · '));
}

// Replaces the content of `target`, which must be in the page. No picture just clears it.
function drawPicture(target, picture) {
  for (const canvas of target.querySelectorAll('canvas')) Chart.getChart(canvas)?.destroy();
  target.replaceChildren();
  if (!picture) return;
  const { estimate, points } = picture;
  const classes = classesOf(picture);
  const of = (key) => classes.map((one) => one[key]);
  const overview = [card('Weights', bars(200, of('label'), of('weight'), of('colour'), {}, { title: 'weight' }))];
  if (points.length) overview.push(residualsCard(classes));
  if (estimate.loss_history.length) overview.push(convergenceCard(estimate.loss_history));
  if (estimate.selection.length) {
    overview.push(card('Choice of K', table(['K', 'ranks', 'BIC'], estimate.selection.map(
        (row) => [row.components, row.ranks.join(', '), row.bic.toFixed(1)]))));
  }
  target.append(
      headline(estimate), ...estimate.warnings.map((text) => element('p', 'warning', text)),
      ...(points.length && 'x' in points[0] ? [element('div', 'grid', linesCard(picture, classes))] : []),
      element('div', 'grid', ...estimate.components.map((component, index) =>
        componentCard(component, picture.heat_maps[index], estimate.feature_names))),
      element('div', 'grid', ...overview));
  for (const canvas of target.querySelectorAll('.chart canvas')) new Chart(canvas, canvas.settings);
}
