const { document } = globalThis
const form = document.querySelector('form')
const status = document.querySelector('[role=status]')

function report(text, isWrong = false) {
  status.textContent = text
  status.classList.toggle('wrong', isWrong)
}

async function upload() {
  report('Uploading…')
  const response = await fetch(form.action, { method: 'POST', body: new FormData(form) })
  const { saved, errors, detail, title } = await response.json()
  if (!response.ok) return report(errors?.[0].message ?? detail ?? title, true)
  document.querySelector('#list').innerHTML = await (await fetch('/list')).text()
  form.reset()
  report(`Saved ${saved.join(', ')}.`)
}

document.querySelector('#by-fetch').addEventListener('click', () => {
  if (form.reportValidity()) upload().catch(() => report('The upload was interrupted.', true))
})
