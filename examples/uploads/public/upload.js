const { document } = globalThis
const form = document.querySelector('form')
const status = document.querySelector('[role=status]')

/** The limit of `Files` in upload-controller.ts. */
const MAX_SIZE = 10 * 1024 ** 2

function report(text, isWrong = false) {
  status.textContent = text
  status.classList.toggle('wrong', isWrong)
}

function setBusy(isBusy) {
  for (const button of form.querySelectorAll('button')) button.disabled = isBusy
}

/** Refuses files that are too large before they are sent. Otherwise it disables the buttons, against a double click. */
function begin() {
  const large = [...form.elements.files.files].filter(({ size }) => size > MAX_SIZE).map(({ name }) => name)
  if (large.length > 0) {
    report(`Too large: ${large.join(', ')}. Each file may have at most 10 MB.`, true)
    return false
  }
  setBusy(true)
  report('Uploading…')
  return true
}

async function upload() {
  const response = await fetch(form.action, { method: 'POST', body: new FormData(form) })
  const { saved, errors, detail, title } = await response.json()
  if (!response.ok) return report(errors?.[0].message ?? detail ?? title, true)
  document.querySelector('#list').innerHTML = await (await fetch('/list')).text()
  form.reset()
  report(`Saved ${saved.join(', ')}.`)
}

document.querySelector('#by-fetch').addEventListener('click', () => {
  if (!form.reportValidity() || !begin()) return
  upload()
    .catch(() => report('The upload was interrupted.', true))
    .finally(() => setBusy(false))
})
form.addEventListener('submit', (event) => begin() || event.preventDefault())
// The user may stop a submit, or come back to this page.
form.addEventListener('change', () => setBusy(false))
globalThis.addEventListener('pageshow', () => setBusy(false))
