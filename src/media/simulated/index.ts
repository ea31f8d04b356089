export { SimulatedMedium } from './simulated-medium';
export type {
  Errno,
  FallibleCall,
  Fault,
  MediumCounters,
  PersistencePoint,
  PointHook,
  PointKind,
  PowerCutOptions,
  SimulatedMediumOptions,
} from './types';
