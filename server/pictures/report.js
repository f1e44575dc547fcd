// The page of `mixsense fit --report`. ReportPage defines `title` and `picture`.
document.title = `mixsense: ${title}`;
document.body.append(element('h1', '', document.title));
drawPicture(document.body.appendChild(element('main', '')), picture);
