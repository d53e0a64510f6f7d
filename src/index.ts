export { FuturelockError } from './core/errors.js';
