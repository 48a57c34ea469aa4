export { dashboard, type DashboardAccess, type DashboardOptions } from './dashboard/dashboard.js';
