export const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32">
  <rect width="32" height="32" rx="8" fill="#4f5bd5"/>
  <g fill="none" stroke="#fff" stroke-width="2.6" stroke-linecap="round" stroke-linejoin="round">
    <circle cx="16" cy="16" r="4.6"/>
    <path d="M5.5 16h5.5m10 0h5.5"/>
  </g>
</svg>
`;
