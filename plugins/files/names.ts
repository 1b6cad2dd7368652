/** A segment that is empty or starts with a dot, `.well-known` aside; a backslash; a NUL. */
const UNSERVABLE = /(?:^|\/)(?:\/|\.(?!well-known(?:\/|$)))|^\/|[\\\0]/

/**
 * Whether a name under a root may be looked for. Each file has one such name, so nothing is
 * normalised. That of a folder may end in a slash.
 */
export function isServable(name: string): boolean {
  // On Windows a colon names a drive or a file's stream.
  return !UNSERVABLE.test(name) && !(process.platform === 'win32' && name.includes(':'))
}

export function baseName(name: string): string {
  return name.slice(name.lastIndexOf('/') + 1)
}

export function encodeName(name: string): string {
  return name.split('/').map(encodeURIComponent).join('/')
}
