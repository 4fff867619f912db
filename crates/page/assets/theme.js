// Not a module, so that it runs before the first paint and a chosen theme does not flash.

{
  const root = document.documentElement;
  const system = () => (matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light');
  // A browser may forbid storage. The choice then lasts for as long as the page.
  const stored = (use) => {
    try {
      return use(localStorage);
    } catch {
      return null;
    }
  };
  root.dataset.theme = stored((storage) => storage.getItem('flowpick-theme')) ?? '';

  addEventListener('click', (event) => {
    if (!event.target.closest('#theme')) return;
    const other = (root.dataset.theme || system()) === 'dark' ? 'light' : 'dark';
    // Going back to the system's theme follows the system again.
    root.dataset.theme = other === system() ? '' : other;
    stored((storage) => storage.setItem('flowpick-theme', root.dataset.theme));
  });
}
