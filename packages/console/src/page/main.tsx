// Users' text reaches the page only as text nodes and attribute values. Nothing here builds markup from a string.
import { render } from 'preact';
import { App } from './app.js';
import { keepFocus } from './focus.js';
import './styles/base.css';
import './styles/buckets.css';
import './styles/cluster.css';
import './styles/objects.css';
import './styles/planner.css';
import './styles/trail.css';

keepFocus();
render(<App />, document.body);
