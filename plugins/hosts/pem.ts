import { createPrivateKey, X509Certificate } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { decodeText } from '../../lib/config/text-file.js'
import { IrisError, messageOf } from '../../lib/core/errors.js'
import { absolutePath } from '../../lib/core/options.js'
import type { Pem } from './host.js'

export interface KeyPair {
  key: string
  cert: string
}

export function isFile(source: Pem): source is string | URL {
  return source instanceof URL || (typeof source === 'string' && !source.includes('-----BEGIN'))
}

/** `owner` names the option in an error. */
export async function readPem(source: Pem, owner: string): Promise<string> {
  if (!isFile(source)) return typeof source === 'string' ? source : decode(source, owner)
  const path = absolutePath(source)
  const bytes = await readFile(path).catch(({ code }: NodeJS.ErrnoException) => {
    // What was taken for a path may be a key in some other encoding.
    const isSecret = typeof source === 'string' && /\n|^[\w+/=]{120,}$/.test(source)
    const fault = isSecret ? 'it is neither PEM nor the path of a file' : `${path} cannot be read (${code})`
    throw new IrisError('IRIS_TLS', `${owner}: ${fault}.`)
  })
  return decode(bytes, `${owner}: ${path}`)
}

function decode(bytes: Uint8Array, name: string): string {
  try {
    return decodeText(bytes, name)
  } catch (cause) {
    const message = `${name} is not text. Save it as UTF-8, or convert a binary file (DER or PKCS #12) to PEM.`
    throw new IrisError('IRIS_TLS', message, { cause })
  }
}

/** Gives the certificate. OpenSSL takes a key of another type without a word, and then fails each handshake. */
export function checkPair({ key, cert }: KeyPair, owner: string, passphrase = ''): X509Certificate {
  function parse<Value>(read: () => Value, fault: string): Value {
    try {
      return read()
    } catch (cause) {
      throw new IrisError('IRIS_TLS', `${owner}: ${fault} (${messageOf(cause)}).`, { cause })
    }
  }
  const certificate = parse(() => new X509Certificate(cert), "'cert' holds no PEM certificate")
  const privateKey = parse(
    () => createPrivateKey({ key, passphrase }),
    "'key' holds no PEM private key, or needs another 'passphrase'",
  )
  if (certificate.checkPrivateKey(privateKey)) return certificate
  throw new IrisError('IRIS_TLS', `${owner}: 'key' is not the key of the first certificate in 'cert'.`)
}
