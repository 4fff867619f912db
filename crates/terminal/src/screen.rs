//! The whole terminal, borrowed for a table that refreshes.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};
use crossterm::style::{Attribute, Print, SetAttribute};
use crossterm::terminal::{self, Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen};
use crossterm::{cursor, execute, queue};

use crate::text::{clip, printable};

/// Why [`Screen::wait`] returned.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Input {
    /// `q`, Escape, Ctrl-C or Ctrl-D.
    Quit,
    /// Tab, or the right arrow.
    Next,
    /// Shift-Tab, or the left arrow.
    Previous,
    /// The terminal has a new size, or the view was scrolled.
    Redraw,
    Timeout,
}

/// Gives the terminal back as it was when dropped, also on a panic.
#[derive(Debug)]
pub struct Screen {
    /// Lines that are scrolled off the top.
    scrolled: usize,
}

impl Screen {
    pub fn enter() -> io::Result<Self> {
        terminal::enable_raw_mode()?;
        let screen = Self { scrolled: 0 };
        execute!(io::stdout(), EnterAlternateScreen, cursor::Hide)?;
        Ok(screen)
    }

    pub fn width(&self) -> usize {
        size().0
    }

    /// Shows as much of `text` as fits, above a line of `hints`.
    pub fn draw(&mut self, text: &str, hints: &str) -> io::Result<()> {
        let (width, height) = size();
        let (room, lines) = (height - 1, text.lines().count());
        self.scrolled = self.scrolled.min(lines.saturating_sub(room));
        let hints = match lines.saturating_sub(self.scrolled + room) {
            0 => hints.to_owned(),
            below => format!("↓ {below} more   {hints}"),
        };
        // One write that overwrites each line, since clearing the screen first would flicker.
        let mut frame = Vec::new();
        let shown = text.lines().skip(self.scrolled).chain(std::iter::repeat("")).take(room);
        for (row, line) in (0..).zip(shown.chain([hints.as_str()])) {
            let style = if usize::from(row) == room { Attribute::Reverse } else { Attribute::Reset };
            let line = clip(&printable(line), width);
            queue!(frame, cursor::MoveTo(0, row), Clear(ClearType::CurrentLine), SetAttribute(style), Print(line))?;
        }
        queue!(frame, SetAttribute(Attribute::Reset))?;
        let mut stdout = io::stdout().lock();
        stdout.write_all(&frame)?;
        stdout.flush()
    }

    pub fn wait(&mut self, timeout: Duration) -> io::Result<Input> {
        let deadline = Instant::now() + timeout;
        while event::poll(deadline.saturating_duration_since(Instant::now()))? {
            let input = match event::read()? {
                Event::Key(key) => self.press(key),
                Event::Resize(..) => Some(Input::Redraw),
                _ => None,
            };
            if let Some(input) = input {
                return Ok(input);
            }
        }
        Ok(Input::Timeout)
    }

    fn press(&mut self, key: KeyEvent) -> Option<Input> {
        let page = size().1 - 1;
        self.scrolled = match key.code {
            KeyCode::Char('q' | 'Q') | KeyCode::Esc => return Some(Input::Quit),
            KeyCode::Char('c' | 'd') if key.modifiers.contains(KeyModifiers::CONTROL) => return Some(Input::Quit),
            KeyCode::Tab | KeyCode::Right => return Some(Input::Next),
            KeyCode::BackTab | KeyCode::Left => return Some(Input::Previous),
            KeyCode::Down => self.scrolled + 1,
            KeyCode::Up => self.scrolled.saturating_sub(1),
            KeyCode::PageDown => self.scrolled + page,
            KeyCode::PageUp => self.scrolled.saturating_sub(page),
            KeyCode::Home => 0,
            _ => return None,
        };
        Some(Input::Redraw)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        // These fail only when the terminal is gone, and then there is nothing to give back.
        let _ = execute!(io::stdout(), cursor::Show, LeaveAlternateScreen);
        let _ = terminal::disable_raw_mode();
    }
}

/// A serial line, or a terminal that nobody has sized, reports zeros.
fn size() -> (usize, usize) {
    match terminal::size() {
        Ok((columns @ 1.., rows @ 1..)) => (columns.into(), rows.into()),
        _ => (80, 24),
    }
}
