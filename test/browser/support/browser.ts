import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import axe from 'axe-core';
import { chromium } from 'playwright-core';

const FLAGS = [
  '--disable-gpu',
  '--disable-lcd-text',
  '--disable-quic',
  '--disable-background-networking',
  '--disable-component-update',
];

export function launchBrowser() {
  const names = ['chromium', 'chromium-browser', 'google-chrome'];
  const onPath = process.env.PATH.split(delimiter).flatMap((folder) => names.map((name) => join(folder, name)));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  if (!executablePath) throw new Error('no Chromium on PATH: install it, or set CHROMIUM to its path');
  return chromium.launch({ executablePath, args: FLAGS, timeout: 180_000 });
}

/** The page gains `requests`, every URL it asked for, and `faults`: script errors and what its policy blocked. */
export async function openPage(browser, url, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1240, height: 900 }, ...options });
  page.setDefaultTimeout(60_000);
  Object.assign(page, { requests: [], faults: [] });
  page.on('request', (request) => page.requests.push(request.url()));
  page.on('pageerror', (error) => page.faults.push(error.message));
  page.on('console', (message) => /Content.Security.Policy/i.test(message.text()) && page.faults.push(message.text()));
  await page.goto(url);
  return page;
}

/** What axe objects to, in the light theme and in the dark. */
export async function violations(page) {
  await page.evaluate(axe.source);
  const found = [];
  for (const colorScheme of ['dark', 'light']) {
    await page.emulateMedia({ colorScheme });
    const { violations } = await page.evaluate('axe.run({preload: false})');
    found.push(...violations.flatMap(({ id, nodes }) => nodes.map((node) => `${colorScheme} ${id}: ${node.html}`)));
  }
  return found;
}
