// The views of what PictureJson gives.
const OUTLIER_COLOUR = '#8a93a0';
const HISTOGRAM_BINS = 31;
const CURVE_STEPS = 100;
const LISTED_COEFFICIENTS = 200;

// How each family turns the linear predictor into the mean, and the names of the two scales.
const LINEAR = { mean: (z) => z, response: (name, offsets) => (offsets ? `${name} less its offset` : name) };
const LOGIT = { link: 'log-odds', mean: (z) => 1 / (1 + Math.exp(-z)), response: (name) => `chance of ${name}` };
const LOG = { link: 'log', mean: Math.exp,
              response: (name, offsets) => (offsets ? `${name} per unit of exp(offset)` : name) };
const SCALES = { binomial: LOGIT, betabinomial: LOGIT, poisson: LOG, negbin: LOG };
const isTable = (shape) => shape.rows === 1 || shape.cols === 1;
const scaleOf = (estimate) => SCALES[estimate.family] ?? LINEAR;
const responseTitle = ({ estimate, has_offsets: offsets }) =>
  scaleOf(estimate).response(estimate.response_name || 'y', offsets);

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

function coefficientViews(component, estimate) {
  const { coefficients } = component;
  const errors = component.standard_errors?.flat() ?? [];
  const names = coefficients.map((_, index) => estimate.feature_names[index] ?? `A[${index}]`);
  const row = (name, value, error) => [name, figure(value, 4), known(error) ? figure(error, 2) : '–'];
  const { link } = scaleOf(estimate);
  const views = [table(['term', link ? `coefficient (${link})` : 'coefficient', 'standard error'], [
    row('intercept', component.intercept, component.intercept_standard_error),
    ...coefficients.slice(0, LISTED_COEFFICIENTS).map((value, index) => row(names[index], value, errors[index])),
  ])];
  if (coefficients.length > LISTED_COEFFICIENTS) {
    views.push(element('p', 'quiet', `The first ${LISTED_COEFFICIENTS} of ${counted(coefficients.length)}.`),
               bars(160, names, coefficients, colourOf(component), {}, { title: 'coefficient', ...NUMBERS }));
  }
  return views;
}

const matrixViews = (component, rows) => [
  ...heatMap(rows),
  bars(120, component.spectrum.map((_, index) => index + 1), component.spectrum, colourOf(component), {},
       { title: 'singular value', ...NUMBERS })];

function componentCard(component, rows, noiseShape, estimate) {
  const { link } = scaleOf(estimate);
  const keys = ['weight', ...(component.coefficients ? [] : ['rank', 'intercept']),
                ...(link ? [] : ['noise_sd']), ...(known(component.dispersion) ? ['dispersion'] : []),
                'relative_error'];
  const facts = keys.map((key) => `${key}\u00a0${figure(component[key])}`);
  if (link && !component.coefficients) facts.push(`on the ${link} scale`);
  const result = card(`Component ${component.id}`, element('p', 'quiet', facts.join(', ')),
                      ...(noiseShape ? [element('p', 'quiet', `Noise: ${noiseShape}`)] : []),
                      ...(component.coefficients ? coefficientViews(component, estimate)
                                                 : matrixViews(component, rows)));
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

// The points of `f` over the span of `values`.
function curve(values, f) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return Array.from({ length: CURVE_STEPS + 1 }, (_, step) => low + (high - low) * step / CURVE_STEPS)
      .map((x) => ({ x, y: f(x) }));
}

function curvesCard(picture, classes) {
  const { estimate, points } = picture;
  const { link, mean } = scaleOf(estimate);
  const xs = points.map((point) => point.x);
  const curves = estimate.components.map((component) => line(
      `id ${component.id}`, colourOf(component),
      curve(xs, (x) => mean(component.intercept + component.coefficients[0] * x))));
  const dots = classes.map(({ label, colour, points: data }) => (
    { label, data, backgroundColor: `${colour}99`, borderWidth: 0, pointRadius: 3.5 }));
  // The axis follows the samples that the curves explain: a wild one, or a curve far from its own
  // samples, would flatten the rest.
  const ys = points.filter((point) => point.component >= 0).map((point) => point.y);
  const [low, high] = [link ? 0 : Math.min(...ys), Math.max(...ys)];
  const margin = (high - low) * (link ? 0.03 : 0.15) || 1;
  const beyond = points.filter(({ y }) => y < low - margin || y > high + margin).length;
  const notes = beyond ? [`${counted(beyond)} of the outliers lie beyond the axis.`] : [];
  if (scaleOf(estimate) === LOGIT && picture.has_offsets) notes.push('The curves are for an offset of 0.');
  return card(link ? 'Fitted curves' : 'Fitted lines',
              chart(340, 'scatter', { datasets: [...curves, ...dots] },
                    { title: estimate.feature_names[0] ?? 'A', ...NUMBERS },
                    { title: responseTitle(picture), ...NUMBERS, min: low - margin, max: high + margin,
                      ticks: { ...NUMBERS.ticks, includeBounds: false } }),
              ...notes.map((note) => element('p', 'quiet', note)));
}

function gatesCard({ estimate: { components }, points, gate_names: given }) {
  const names = components[0].gate.map((_, index) => given[index] ?? `gate ${index + 1}`);
  const views = [table(['log-odds of belonging', ...components.map(({ id }) => `id ${id}`)], [
    ['intercept', ...components.map((component) => figure(component.gate_intercept))],
    ...names.map((name, index) => [name, ...components.map((component) => figure(component.gate[index]))]),
  ])];
  if (points.length && 'gate' in points[0]) {
    const score = (component, x) => component.gate_intercept + component.gate[0] * x;
    const chance = (own, x) =>
      1 / components.reduce((sum, other) => sum + Math.exp(score(other, x) - score(own, x)), 0);
    const datasets = components.map((component) => line(
        `id ${component.id}`, colourOf(component), curve(points.map(({ gate }) => gate), (x) => chance(component, x))));
    views.push(chart(160, 'scatter', { datasets }, { title: names[0], ...NUMBERS }, { title: 'weight', min: 0, max: 1 }));
  }
  return card('Gates', ...views);
}

function residualsCard(picture, classes) {
  const members = classes.filter(({ index }) => index >= 0);
  const sizes = members.flatMap(({ points }) => points.map((point) => Math.abs(point.residual)))
      .sort((a, b) => a - b);
  // The outer bins take the farthest hundredth, so that heavy tails leave the middle visible.
  const step = (2 * sizes[Math.floor(0.99 * sizes.length)] || 1) / (HISTOGRAM_BINS - 1);
  const middle = (HISTOGRAM_BINS - 1) / 2;
  const datasets = members.map(({ label, colour, points }) => {
    const data = new Array(HISTOGRAM_BINS).fill(0);
    for (const { residual } of points) {
      data[middle + Math.max(-middle, Math.min(middle, Math.round(residual / step)))] += 1;
    }
    return { label, data, backgroundColor: colour, categoryPercentage: 1 };
  });
  const labels = datasets[0].data.map((_, bin) => figure((bin - middle) * step));
  const observed = scaleOf(picture.estimate) === LOGIT ? 'share of successes' : 'y';
  return card(`Residuals of ${counted(sizes.length)} samples`, chart(
      200, 'bar', { labels, datasets },
      { title: `${observed} minus its likeliest mean`, stacked: true, grid: { display: false },
        ticks: { autoSkip: false, maxRotation: 0, callback: (bin) => (bin % middle ? '' : labels[bin]) } },
      { title: 'samples', stacked: true }));
}

const convergenceCard = (losses) => card('Convergence', chart(
    200, 'scatter', { datasets: [line('loss', INK, losses.map((y, index) => ({ x: index + 1, y })), 1.5)] },
    { title: 'step', min: 1, ticks: { precision: 0 } }, axisFor('equivalent noise level', losses)),
    element('p', 'quiet', 'The noise level at which a Gaussian would have the fit’s penalised likelihood.'));

function selectionCard({ selection, components, shape }) {
  const tenths = (value) => value?.toFixed(1) ?? '–';
  const scored = selection.some((row) => row.log_evidence);  // Not in an estimate of release 0.1.
  const ranks = (cell) => (isTable(shape) ? [] : [cell]);
  const rows = selection.map((row) => [row.components, ...ranks(row.ranks.join(', ')), row.noise,
                                       scored ? tenths(row.log_evidence) : '–', tenths(row.bic)]);
  return card('Choice of K',
              table(['K', ...ranks('ranks'), 'noise', 'log evidence', 'BIC'], rows,
                    selection.findIndex((row) => row.components === components.length)),
              element('p', 'quiet', scored ? 'The highest evidence wins. BIC is for comparison.'
                                           : 'The lowest BIC wins.'));
}

// `marks` go before the facts: the status, or what overrides it.
function headline(estimate, ...marks) {
  const freedom = known(estimate.degrees_of_freedom)
      ? ` (degrees of freedom: ${figure(estimate.degrees_of_freedom)})` : '';
  const { rows, cols } = estimate.shape;
  const size = isTable(estimate.shape) ? `${counted(rows * cols)} feature${rows * cols === 1 ? '' : 's'}`
                                       : `${shapeText(estimate.shape)} matrices`;
  const facts = [size, `${counted(estimate.samples_used)} samples`,
                 `family ${estimate.family ?? 'gaussian'}${freedom}`, `method ${estimate.method}`];
  for (const [key, name] of [['log_likelihood', 'log-likelihood'], ['log_evidence', 'log evidence'], ['bic', 'BIC']]) {
    if (known(estimate[key])) facts.push(`${name} ${estimate[key].toFixed(1)}`);
  }
  return element('p', '', ...marks, facts.join(' · '));
}

function findingViews({ findings, warnings }) {
  const all = [...findings, ...warnings.slice(findings.length).map((message) => ({ code: 'uncoded', message }))];
  return all.map(({ code, message }) => element('p', 'warning', element('code', '', code), message));
}

// The grids of cards, for `fill`.
function pictureViews(picture) {
  const { estimate, points } = picture;
  const classes = classesOf(picture);
  const of = (key) => classes.map((one) => one[key]);
  const gated = estimate.components[0]?.gate.length > 0;
  const fitted = [...(points.length && 'x' in points[0] ? [curvesCard(picture, classes)] : []),
                  ...(gated ? [gatesCard(picture)] : [])];
  const overview = [card('Weights', bars(200, of('label'), of('weight'), of('colour'), {},
                                         { title: gated ? 'mean weight' : 'weight' }))];
  if (points.length) overview.push(residualsCard(picture, classes));
  if (estimate.loss_history.length) overview.push(convergenceCard(estimate.loss_history));
  const components = estimate.components.map((component, index) =>
    componentCard(component, picture.heat_maps[index], picture.noise_shapes[index], estimate));
  return [fitted, components, overview, estimate.selection.length ? [selectionCard(estimate)] : []]
      .filter((cards) => cards.length).map((cards) => element('div', 'grid', ...cards));
}
