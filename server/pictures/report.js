// The page of `mixsense fit --report`. ReportPage defines `title` and `picture`.
document.title = `mixsense: ${title}`;
document.body.append(element('h1', '', document.title),
                     headline(picture.estimate, badge(picture.estimate.status)),
                     ...findingViews(picture.estimate));
fill(document.body.appendChild(element('main', '')), ...pictureViews(picture));
