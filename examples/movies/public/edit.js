// Saves without leaving the page, so that a refusal loses neither the text nor the chosen poster.
// The form works without this script.
const form = document.querySelector('#edit form')
const problem = form.querySelector('[role=alert]')
const button = form.querySelector('button')
const film = form.dataset.film

async function save() {
  const headers = { accept: 'application/json' }
  const response = await fetch(form.action, {
    method: 'POST',
    body: new FormData(form),
    headers,
    redirect: 'manual',
  })
  if (response.type === 'opaqueredirect') return location.assign(`/?film=${film}`)
  const { errors, detail, title } = await response.json()
  if (response.status === 412) await takeOtherChanges()
  problem.textContent = errors?.[0].message ?? detail ?? title
  if (response.status === 403) offerSignIn()
}

/** Puts the film's present values in the fields that have not been edited here, and its version in the form. */
async function takeOtherChanges() {
  const response = await fetch(`/movies/${film}`, { cache: 'no-store' })
  if (!response.ok) return
  const movie = await response.json()
  for (const name of ['name', 'year', 'genre']) {
    const field = form.elements[name]
    const isEdited = field.value !== field.defaultValue
    field.defaultValue = movie[name]
    if (!isEdited) field.value = movie[name]
  }
  form.elements.version.value = /\w{16}/.exec(response.headers.get('etag'))[0]
}

function offerSignIn() {
  const link = Object.assign(document.createElement('a'), { href: `/login?film=${film}`, target: '_blank' })
  link.textContent = 'Sign in in a new tab'
  problem.append(' ', link, ', then save again.')
}

form.addEventListener('submit', (event) => {
  event.preventDefault()
  document.querySelector('[role=status]')?.remove()
  problem.textContent = ''
  button.disabled = true
  save()
    .catch(() => (problem.textContent = 'The server did not answer. Try again.'))
    .finally(() => (button.disabled = false))
})
