// The server's dashboard. The address's fragment names the dataset on show.
const POLL_MILLISECONDS = 1000;
const PATIENCE_MILLISECONDS = 10000;
const LISTED_JOBS = 20;
const KEPT_VERSIONS = 128;
const LISTED_NAMES = 12;
// A refresh always trails a live stream a little. Past this share of its samples it is not keeping up.
const STALE_SHARE = 0.1;

// The list's order. Any other status is a fit that failed, and comes second.
const URGENCY = { FAULT: 0, STALE: 2, PROVISIONAL: 3, CONVERGED: 4, NONE: 5 };

const notice = element('p', 'warning alarm');
const search = element('input', '');
const tally = element('span', 'quiet');
const list = element('tbody', '');
const [head, views, timeline, details] = ['header', 'main', 'div', 'div'].map((tag) => element(tag, ''));
const columns = tableRow('th', ['name', 'status', 'samples', 'behind', 'published', 'K', 'findings']);
const content = element(
    'div', '',
    element('div', 'card', element('div', 'toolbar', search, tally),
            element('div', 'scroll', element('table', '', element('thead', '', columns), list))),
    head, timeline, views, details);
Object.assign(search, { type: 'search', placeholder: 'Search by name, status or finding', ariaLabel: 'Search' });
search.value = new URLSearchParams(location.hash.split('?')[1]).get('search') ?? '';
head.style.marginTop = '16px';
notice.hidden = true;
document.body.append(element('h1', '', 'mixsense'), notice, content);

let datasets = [];
let heard = null;  // When the server last answered.
let shown = { uid: null, key: null, picture: null, versions: [] };

async function fetchJson(path) {
  // An address that carries a password cannot be the base of a fetch.
  const reply = await fetch(new URL(path, location.origin + location.pathname),
                            { cache: 'no-cache', signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) });
  if (!reply.ok) throw new Error(`${reply.status} ${await reply.text()}`);
  return reply.json();
}

// Calls `draw` unless `node` shows these facts already, so that a click or a selection survives a poll.
function redraw(node, facts, draw) {
  const text = JSON.stringify(facts);
  if (node.drawn !== text) draw();
  node.drawn = text;
}

const idOf = (resource) => resource.name.split('/')[1];
const uidOf = (dataset) => dataset && `${dataset.name} ${dataset.uid}`;
const chosenId = () => location.hash.slice(1).split('?')[0];
// With no name given, the first of the list, which then stays on show wherever it moves.
const chosenDataset = () => (chosenId() ? datasets.find((one) => idOf(one) === chosenId())
                                        : datasets.find((one) => uidOf(one) === shown.uid) ?? datasets[0]);

function ageText(seconds) {
  const [length, unit] = [[86400, 'd'], [3600, 'h'], [60, 'min']].find(([size]) => seconds >= size) ?? [];
  return length ? `${Math.floor(seconds / length)} ${unit} ago` : 'under 1 min ago';
}

function isStale({ estimate, refresh }) {
  return estimate.findings.includes('stale') ||
         estimate.samples_behind > (refresh === false ? 0 : STALE_SHARE * estimate.samples_used);
}

// The one word that a glance should take in. Trouble comes before the estimate's own status.
function statusOf(dataset) {
  if (dataset.fault) return 'FAULT';
  if (!dataset.estimate) return 'NONE';
  return isStale(dataset) ? 'STALE' : dataset.estimate.status;
}

function drawRow(row, dataset, chosen) {
  const { estimate } = dataset;
  const [id, status, codes] = [idOf(dataset), statusOf(dataset), [...new Set(estimate?.findings)]];
  const figures = [counted(dataset.sample_count), counted(estimate?.samples_behind ?? dataset.sample_count),
                   estimate ? ageText(estimate.age_seconds) : '', estimate?.components ?? ''];
  redraw(row, [id, status, figures, codes], () => {
    const link = Object.assign(element('a', '', id), { href: `#${id}` });
    const findings = element('span', '', ...codes.flatMap((code) => [element('code', '', code), ' ']));
    row.replaceChildren(...tableRow('td', [link, badge(status), ...figures, findings]).children);
  });
  row.className = chosen ? 'chosen' : '';
}

function drawList() {
  const words = search.value.toLowerCase().split(/\s+/);
  const found = datasets.filter((dataset) => {
    const text = [idOf(dataset), statusOf(dataset), ...dataset.estimate?.findings ?? []].join(' ').toLowerCase();
    return words.every((word) => text.includes(word));
  });
  const chosen = chosenDataset();
  while (list.children.length > found.length) list.lastChild.remove();
  found.forEach((dataset, index) =>
    drawRow(list.children[index] ?? list.appendChild(element('tr', '')), dataset, dataset === chosen));
  const counts = {};
  for (const status of found.map(statusOf).sort()) counts[status] = (counts[status] ?? 0) + 1;
  tally.textContent = [`${found.length} of ${datasets.length} datasets`,
                       ...Object.entries(counts).map(([status, count]) => `${count} ${status}`)].join(' · ');
}

function headViews(dataset, estimate) {
  if (!dataset) {
    return [element('h1', '', chosenId() ? `There is no dataset ${chosenId()}`
                                         : 'No datasets yet: send one with mixsense ingest')];
  }
  const fault = dataset.fault ? [element('p', 'warning alarm', dataset.fault)] : [];
  if (!estimate) return [element('h1', '', `${idOf(dataset)} has no estimate yet`), ...fault];
  const { samples_behind: behind, age_seconds: age } = dataset.estimate;
  const status = statusOf(dataset);
  const state = [`Version ${estimate.version}, published ${ageText(age)}`,
                 status === estimate.status ? '' : ` as ${estimate.status}`,
                 behind ? `, has not seen the newest ${counted(behind)} samples.` : ', has seen every sample.',
                 behind && dataset.refresh === false ? ` Refreshes are off: run mixsense refine ${idOf(dataset)}.` : ''];
  return [element('h1', '', idOf(dataset)), headline(estimate, badge(status)), ...fault,
          element('p', isStale(dataset) ? 'warning' : 'quiet', state.join('')), ...findingViews(estimate)];
}

function settingsCard(dataset) {
  const some = (names) => names.slice(0, LISTED_NAMES).join(', ') +
                          (names.length > LISTED_NAMES ? ` and ${names.length - LISTED_NAMES} more` : '');
  const options = Object.entries(dataset.options ?? {}).filter(([, value]) => known(value) && String(value));
  const settings = {
    kind: dataset.kind,
    shape: shapeText(dataset.shape),
    options: options.map(([key, value]) => `${key} ${value}`).join(', ') || 'all chosen from the data',
    refresh: dataset.refresh === false ? 'off' : 'on',
    window: dataset.window ? `${counted(dataset.window)} samples` : 'none',
    window_age: dataset.window_age ?? 'none',
    response: dataset.response_name,
    features: some(shown.picture?.estimate.feature_names ?? []),
    factors: some(dataset.factors.map(({ name }) => name)),
    gates: some(dataset.gate_names),
    trials: dataset.trials_name,
    offset: dataset.offset_name,
    counts: dataset.counts_name,
    'row and col': dataset.row_column && `${dataset.row_column}, ${dataset.col_column}`,
    retracted: some(dataset.retracted.map(({ begin, end }) => `${begin}:${end}`)),
    disk: `${figure(dataset.disk_bytes / 1e6)} MB`,
  };
  return card('Settings', table([], Object.entries(settings).filter(([, value]) => value)));
}

function jobsCard(jobs) {
  const row = (job) => {
    const loss = known(job.loss) ? `, loss ${figure(job.loss)}` : '';
    const progress = job.stage ? `${job.stage}, step ${job.iteration}${loss}` : '';
    return [job.name.split('/')[3], idOf(job), job.state,
            job.error?.message ?? (job.done ? `version ${job.estimate_version}` : progress)];
  };
  return card('Jobs of all datasets', table(['job', 'dataset', 'state', ''], jobs.map(row)));
}

// `versions` rise.
function historyViews(versions) {
  if (versions.length < 2) return [];
  const times = new Map(versions.map((one) => [one.version, new Date(one.create_time).toLocaleTimeString('en-GB')]));
  const x = { title: 'version', min: versions[0].version, max: versions.at(-1).version,
              ticks: { precision: 0, maxTicksLimit: 4, maxRotation: 0,
                       callback: (version) => [version, times.get(version) ?? ''] } };
  const series = (label, colour, read) =>
    line(label, colour, versions.map((one) => ({ x: one.version, y: read(one) ?? null })), 1.5);
  const ids = [...new Set(versions.flatMap((one) => one.components.map(({ id }) => id)))];
  const ofComponents = (key) => ids.map((id) =>
    series(`id ${id}`, colourOf({ id }), (one) => one.components.find((c) => c.id === id)?.[key]));
  const plot = (title, name, datasets, axis) => {
    const values = datasets.flatMap(({ data }) => data.map(({ y }) => y)).filter(known);
    return card(title, values.length
        ? chart(220, 'scatter', { datasets }, x, { ...axisFor(name, values), ...axis }, datasets.length > 1 && ids.length <= 8)
        : element('p', 'quiet', 'No version has one yet.'));
  };
  const forecast = (key) => [series(key, INK, (one) => one.forecast?.[key])];
  return [element('div', 'grid',
                  plot('Weights over time', 'weight', ofComponents('weight'), { type: 'linear', min: 0 }),
                  plot('Errors over time', 'relative_error', ofComponents('relative_error')),
                  plot('Forecast: error on new samples', 'residual_rms', forecast('residual_rms')),
                  plot('Forecast: share unexplained', 'share', forecast('unexplained_fraction'),
                       { type: 'linear', min: 0, suggestedMax: 0.1 }))];
}

// Fetches and draws the estimate, if it is not the one on show.
async function showEstimate(dataset) {
  const uid = uidOf(dataset);
  const key = JSON.stringify([uid, dataset?.estimate?.version, dataset?.estimate?.findings]);
  if (key === shown.key) return;
  const old = uid === shown.uid ? shown.versions : [];
  const [picture, newer] = !dataset?.estimate ? [null, []] : await Promise.all([
    fetchJson(`v1/${dataset.name}/picture`),
    fetchJson(`v1/${dataset.name}/estimates?newer_than=${old.at(-1)?.version ?? 0}`)]);
  shown = { uid, key, picture, versions: [...old, ...newer.reverse()].slice(-KEPT_VERSIONS) };
  fill(timeline, ...historyViews(shown.versions));
  fill(views, ...(picture ? pictureViews(picture) : []));
}

async function refresh() {
  const [overview, jobs] = await Promise.all(['v1/overview', 'v1/jobs'].map(fetchJson));
  const urgency = (dataset) => URGENCY[statusOf(dataset)] ?? 1;
  datasets = overview.sort((one, other) => urgency(one) - urgency(other));
  drawList();
  const dataset = chosenDataset();
  await showEstimate(dataset);
  const top = headViews(dataset, shown.picture?.estimate);
  redraw(head, top.map((node) => node.textContent), () => fill(head, ...top));
  const cards = [...(dataset ? [settingsCard(dataset)] : []), jobsCard(jobs.slice(0, LISTED_JOBS))];
  redraw(details, cards.map((node) => node.textContent), () => fill(details, element('div', 'grid', ...cards)));
}

async function poll() {
  try {
    await refresh();
    heard = new Date();
    notice.hidden = true;
  } catch (error) {
    notice.textContent = `${heard ? `Nothing below is newer than ${heard.toLocaleTimeString('en-GB')}` : 'Nothing to show'}: ${error.message}`;
    notice.hidden = false;
  }
  content.className = notice.hidden ? '' : 'cut-off';
  await new Promise((resolve) => {
    setTimeout(resolve, POLL_MILLISECONDS);
    window.onhashchange = resolve;
  });
  poll();
}

search.oninput = drawList;
poll();
