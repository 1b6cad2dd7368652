// Imports run in their order, so a module that is imported after this one can read the settings as it loads.
import { existsSync } from 'node:fs'

if (existsSync('.env')) process.loadEnvFile()
