% Writes octave_strings.mat: strings whose lines look like the format's own, and then H.
function octave_strings()
  block = "\n# name: H\n# type: scalar\n7\n";
  s.log = [block "# length: 1\nx"];
  s.rows = [block; block];
  s.pages = reshape([block block], 1, [], 2);
  s.signs = [repmat(char([226 136 146]), 1, 20) char([0 13 233]) block];  % minus signs, odd bytes
  s.none = '';
  s.H = [1i 2; 3 4];
  last = 5;
  save_header_format_string('# Created by Octave');
  save octave_strings.mat s last
end
