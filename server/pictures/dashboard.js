// The server's dashboard. The address's fragment names the dataset on show.
const POLL_MILLISECONDS = 1000;
const LISTED_JOBS = 6;

const notice = element('p', 'warning');
const lists = element('div', 'grid');
const heading = element('h1', '');
const views = element('main', '');
notice.hidden = true;
document.body.append(element('h1', '', 'mixsense'), notice, lists, heading, views);
let shownLists = '';
let shownPicture = '';

async function fetchJson(path) {
  // An address that carries a password cannot be the base of a fetch.
  const reply = await fetch(new URL(path, location.origin + location.pathname), { cache: 'no-cache' });
  if (!reply.ok) throw new Error(`${reply.status} ${await reply.text()}`);
  return reply.json();
}

const idOf = (resource) => resource.name.split('/')[1];

function datasetRow(dataset) {
  const link = element('a', '', idOf(dataset));
  link.href = `#${idOf(dataset)}`;
  return [link, shapeText(dataset.shape), dataset.kind, counted(dataset.sample_count),
          dataset.fault || dataset.estimate_version || 'none'];
}

function jobRow(job) {
  const loss = job.loss === null ? '' : `, loss ${figure(job.loss)}`;
  const progress = job.stage ? `${job.stage}, step ${job.iteration}${loss}` : '';
  return [job.name.split('/')[3], idOf(job), job.state,
          job.error?.message ?? (job.done ? `version ${job.estimate_version}` : progress)];
}

async function refresh() {
  const [datasets, jobs] = await Promise.all(['v1/datasets', 'v1/jobs'].map(fetchJson));
  if (shownLists !== JSON.stringify([datasets, jobs])) {
    shownLists = JSON.stringify([datasets, jobs]);
    lists.replaceChildren(
        card('Datasets', table(['name', 'shape', 'kind', 'samples', 'estimate'], datasets.map(datasetRow))),
        card('Jobs', table(['job', 'dataset', 'state', ''], jobs.slice(0, LISTED_JOBS).map(jobRow))));
  }
  const dataset = datasets.find((one) => `#${idOf(one)}` === location.hash) ?? datasets[0];
  const wanted = dataset && `${dataset.name} ${dataset.create_time} ${dataset.estimate_version}`;
  if (wanted === shownPicture) return;
  const picture = dataset?.estimate_version && await fetchJson(`v1/${dataset.name}/picture`);
  heading.textContent = dataset ? `${idOf(dataset)}${picture ? '' : ' has no estimate yet'}`
                                : 'No datasets yet: send one with mixsense ingest';
  drawPicture(views, picture);
  shownPicture = wanted;
}

async function poll() {
  try {
    await refresh();
    notice.hidden = true;
  } catch (error) {
    notice.textContent = `This may be out of date: ${error.message}`;
    notice.hidden = false;
  }
  setTimeout(poll, POLL_MILLISECONDS);
}

poll();
